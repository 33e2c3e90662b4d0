"""What floating point can and cannot tell apart. Each number is relative, unless it says otherwise."""

#: Two results of a few arithmetic steps are equal if they differ by less than this part of themselves.
LAST_DIGITS = 1e-12
#: The part of its terms that floating point, or a solver at full accuracy, leaves of a long sum that cancels.
ROUNDING = 1e-9
#: The step of a finite difference. Its rounding error and its error from curvature are then both small.
DIFFERENCE_STEP = 1e-5
#: An absolute number that is positive and as good as 0, for a divisor or the argument of a logarithm.
TINY = 1e-300
