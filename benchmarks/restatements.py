"""Restate seeded problems in ways that must not change their answers, and list every disagreement.

Usage: restatements.py [FIRST LAST]. A problem that takes over a second gets two restatements, and a quicker one all.
"""

import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from engine.random_problems import CHANGES, Case, disagreement, outcome

import cvxre as cr


def tried(case):
    try:
        return outcome(case)
    except cr.CvxreError as error:
        return type(error).__name__, float("nan"), float("nan")


def run(seeds):
    pairs = disagreements = 0
    for case in map(Case, seeds):
        started = time.process_time()
        plain = tried(case)
        changes = [change for change in CHANGES if case.applies(change)]
        if time.process_time() - started > 1:
            changes = [changes[(case.seed + step) % len(changes)] for step in (0, 4)]
        for restated in map(case.restated, changes):
            found = tried(restated)
            pairs += 1
            if fault := disagreement(plain, found):
                disagreements += 1
                print(f"{case.seed} {case.form}, {restated.change} ({restated.factor:g}): {fault}: {plain}, {found}")
    print(f"{disagreements} disagreements in {pairs} pairs")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*rests on only")  # the tables are small on purpose
    run(range(*map(int, sys.argv[1:] or (0, 400))))
