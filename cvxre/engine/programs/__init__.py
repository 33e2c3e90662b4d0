"""From a task to a cone program: CVXPY compiles the frame once, and the measures are fitted into it."""
