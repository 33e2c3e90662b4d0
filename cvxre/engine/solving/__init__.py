"""The solvers, each behind the same call. Nothing that they say is believed without a check."""
