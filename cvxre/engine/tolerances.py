"""The engine's tolerances. All are relative to the largest term of the objective or of a constraint."""

#: A constraint holds, and a cost meets its bound, within this.
VERIFIED = 1e-7
#: The tolerance when the user chooses SCS, which is a first-order method.
VERIFIED_ROUGHLY = 1e-4

# The next four numbers are fractions of the tolerance that applies.
#: Searches stop at this gap, which leaves room for the steps that follow.
AIM = 0.2
#: A simpler contract may cost this much more and still count as the same.
SAME = 0.1
#: A solver's answer should meet its constraints this well, so that tidying it cannot break them.
CLEAN = 0.02
#: Newton steps and quadrature corrections end when a model is this close to its measure.
FITTED = 0.002

#: A value that is this many times the tolerance is clearly not 0.
CLEARLY = 1e3

#: A value below this part of its usual size is what a solver leaves of 0.
NEGLIGIBLE = 1e-7
#: A program is scaled again once a value is this many times larger or smaller than its unit.
DRIFT = 50.0
#: A relaxed integer within this distance of a whole number is that number.
WHOLE = 1e-8
#: A share within the first distance of a bound is tried at the bound. If that costs anything, the second distance is
#: used.
SNAP_DISTANCES = (1e-5, 1e-7)
#: A slope that cannot be shown to be 0 is taken on trust, with a note, if it could gain no more than this.
STATIONARY = 1e-6
#: A limit more than this many units away counts as no limit. Rounding in a slope, times that distance, would spoil a
#: bound.
FAR = 1e3
