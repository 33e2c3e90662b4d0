"""Treaties that apply a function R(x) to each claim."""
