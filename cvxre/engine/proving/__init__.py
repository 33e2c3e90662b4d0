"""The two checks that make an answer optimal, neither of which uses a solver."""
