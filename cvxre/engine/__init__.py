"""The optimiser: it scales, discretises, solves, refines and verifies."""
