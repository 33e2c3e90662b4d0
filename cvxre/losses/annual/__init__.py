"""The tail of a year's total of independent claims, without simulation."""
