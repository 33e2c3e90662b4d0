"""Shared by the benchmarks: timing, peak memory, and a line for each target."""

import os
import platform
import re
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path


def timed(work, repeats=3):
    """The median seconds of `work()`, and its last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def in_turns(works, rounds=3):
    """For each (work, repeats): its median seconds and last result. Taking turns shares out the machine's noise."""
    runs = [[] for _ in works]
    for _ in range(rounds):
        for own, (work, repeats) in zip(runs, works, strict=True):
            own += [timed(work, 1) for _ in range(repeats)]
    return [(statistics.median(seconds for seconds, _ in own), own[-1][1]) for own in runs]


def own_peak():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def print_own_peak():
    print(own_peak())


def peak_gigabytes(script, *arguments):
    """Run `script --peak` in a process of its own; it ends by calling print_own_peak."""
    return float(subprocess.run([sys.executable, script, "--peak", *arguments], capture_output=True, check=True).stdout)


def report(what, value, unit="", *, at_least=None, at_most=None):
    target = ""
    if at_least is not None:
        target = f"  (at least {at_least:g}: {'met' if value >= at_least else 'MISSED'})"
    if at_most is not None:
        target = f"  (at most {at_most:g}: {'met' if value <= at_most else 'MISSED'})"
    print(f"{what:<66}{value:>10.3g} {unit}{target}", flush=True)


def describe_machine():
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
