"""What takes more than one convex program: integers, ratios and the value at risk of a total."""
