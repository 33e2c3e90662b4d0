"""The problem as the user stated it: its exact values, its convexity, and the atoms that it may use."""
