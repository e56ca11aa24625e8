"""Ticks per false alarm on change-free streams, and mean delay on changes, at `arl` 10,000.

python -m benchmarks.detection.false_alarms [METHOD ...]
"""

import argparse
from typing import Any

import numpy as np

import detectors
from benchmarks.detection.processes import CHANGE_AT, CHANGE_FREE, CHANGES, MORE_CHANGE_FREE, Process

ARL = 10_000
PATIENCE = 500  # A change that is missed for this long counts with this delay.


def ticks_per_false_alarm(options: dict[str, Any], process: Process, runs: int, length: int, seed: int = 0) -> float:
    """Each run is a new stream, so what a young detector gets wrong is counted too."""
    alarms = sum(
        len(detectors.create(options | {"seed": run}).update(process(np.random.default_rng([seed, run]), length)))
        for run in range(runs)
    )
    return runs * length / alarms if alarms else np.inf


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
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--length", type=int, default=25_000)
    parser.add_argument("--changes", type=int, default=1000, help="runs for each change")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    settings = [{"method": method, "arl": ARL} for method in arguments.methods]

    print_row("Ticks per false alarm", *arguments.methods)
    print_row("---", *("--:" for _ in settings))
    for name, process in (CHANGE_FREE | MORE_CHANGE_FREE).items():
        found = [ticks_per_false_alarm(s, process, arguments.runs, arguments.length, arguments.seed) for s in settings]
        print_row(name, *(f"{round(ticks, -2):,.0f}" for ticks in found))
    print()
    print_row("Mean delay", *arguments.methods)
    print_row("---", *("--:" for _ in settings))
    for name, process in CHANGES.items():
        print_row(name, *(f"{delays(s, process, arguments.changes, arguments.seed).mean():.1f}" for s in settings))


if __name__ == "__main__":
    main()
