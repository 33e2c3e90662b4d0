"""The dual bound, which is worked out from a solver's multipliers without a solver."""
