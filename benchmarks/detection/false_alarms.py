"""Alarms in three run lengths of change-free streams, and mean delay on changes at `arl` 10,000.

python -m benchmarks.detection.false_alarms [METHOD ...]
"""

import argparse
import math
from typing import Any

import numpy as np

import detectors
from benchmarks.detection.processes import ALL_CHANGE_FREE, CHANGE_AT, CHANGES, Process

ARL = 10_000
RUNS = {1e3: 40, 1e4: 20, 1e5: 10, 1e6: 3}
LONGEST = {"auto": 1e6}  # The largest `arl` to try; 100,000 for the slower methods.
PATIENCE = 500  # A change that is missed for this long counts with this delay.


def ticks_per_false_alarm(options: dict[str, Any], process: Process, runs: int, length: int, seed: int = 0) -> float:
    """Each run is a new stream, so what a young detector gets wrong is counted too."""
    alarms = sum(
        len(detectors.create(options | {"seed": run}).update(process(np.random.default_rng([seed, run]), length)))
        for run in range(runs)
    )
    return runs * length / alarms if alarms else np.inf


def alarms_in_three_runs(options: dict[str, Any], process: Process, runs: int, seed: int = 0) -> float:
    """The mean over new streams of three times `arl` ticks, where 3 is asked for."""
    length = int(3 * options["arl"])
    return length / ticks_per_false_alarm(options, process, runs, length, seed)


def delays(options: dict[str, Any], process: Process, runs: int, seed: int = 0) -> np.ndarray:
    """Ticks from the first changed observation to the alarm, in the runs without a false alarm before it."""
    found = []
    for run in range(runs):
        values = process(np.random.default_rng([seed, run]), CHANGE_AT + PATIENCE)
        alarms = detectors.create(options | {"seed": run}).update(values)
        found.append(alarms[0].index - CHANGE_AT if alarms else PATIENCE)
    return np.array([delay for delay in found if delay >= 0])


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["auto", "falcon"])
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of runs")
    parser.add_argument("--changes", type=int, default=1000, help="runs for each change")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    settings = [{"method": method, "arl": ARL} for method in arguments.methods]

    columns = [{"method": m, "arl": arl} for m in arguments.methods for arl in RUNS if arl <= LONGEST.get(m, 1e5)]
    print_row("Alarms, where 3 are asked", *(f"{column['method']}, {column['arl']:,.0f}" for column in columns))
    print_row("---", *("--:" for _ in columns))
    for name, process in ALL_CHANGE_FREE.items():
        runs = (math.ceil(arguments.share * RUNS[column["arl"]]) for column in columns)
        found = [alarms_in_three_runs(c, process, n, arguments.seed) for c, n in zip(columns, runs, strict=True)]
        print_row(name, *(f"{alarms:.1f}" for alarms in found))
    print()
    print_row("Mean delay", *arguments.methods)
    print_row("---", *("--:" for _ in settings))
    for name, process in CHANGES.items():
        print_row(name, *(f"{delays(s, process, arguments.changes, arguments.seed).mean():.1f}" for s in settings))


if __name__ == "__main__":
    main()
