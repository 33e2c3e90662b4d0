"""The engine's tolerances. All are relative to the largest term of the objective or of a constraint."""

#: A constraint holds, and a cost meets its bound, within this.
VERIFIED = 1e-7
#: The same for SCS, a first-order method.
VERIFIED_ROUGHLY = 1e-4

# The next four are parts of whichever of those applies.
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

#: Below this part of its usual size, a value is a solver's zero.
NEGLIGIBLE = 1e-7
#: A program is scaled again once a value is this many times larger or smaller than its unit.
DRIFT = 50.0
#: What floating point leaves of a sum that cancels.
ROUNDING = 1e-9
#: Shares this close to a bound are tried at it; the next is used if that costs anything.
SNAP_DISTANCES = (1e-5, 1e-7)
#: A slope counts as 0 if its terms cancel to this part of themselves.
FLAT = VERIFIED
#: A slope that cannot be shown to be 0 is taken on trust, with a note, if it could gain no more than this.
STATIONARY = 1e-6
#: A limit that is more than this many units away is as good as none: rounding in a slope, times it, spoils a bound.
FAR = 1e3
