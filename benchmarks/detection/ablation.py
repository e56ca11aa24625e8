"""What each of the default detector's rules earns: the scores with that rule switched off.

    python -m benchmarks.detection.ablation --data DIR [RULE ...]

Each rule runs in a process of its own. Most are constants of kernels, which are then compiled afresh, so the whole
takes about a quarter of an hour. F1 is the mean over four runs that start a few ticks apart.
"""

import argparse
import importlib
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.detection import cases, real_streams
from benchmarks.detection.false_alarms import ARL, alarms_in_three_runs, delays, print_row
from benchmarks.detection.processes import ALL_CHANGE_FREE, CHANGES

OFF = (1e-300, 1.0)  # A lookout's budget.
STARTS = (0, 3, 13, 22)
# Each rule's constants, under detectors.online, with the values that switch it off.
RULES = {
    "none": {},
    **{name: {f"lookouts.BUDGETS.{name}": OFF} for name in ("jump", "move", "slow_move", "freeze", "rhythm")},
    "reach": {"lookouts.reach.GRAINS": 1e300},
    "flare": {"lookouts.BUDGETS.flare": OFF},
    "learning from the tail": {"thresholds.tail.BASE": 1e9},
    "far peaks are faults": {"thresholds.tail.FAR": math.inf},
    "clear steps are changes": {"channel.regimes.CLEAR_STEP": math.inf},
    "doubt from block sums": {"preprocess.trust.DOUBT_PER_EXCESS": 0.0},
    "doubt of the young": {"preprocess.trust.YOUNG_DOUBT": 0.0},
    "doubt of wanderers": {"preprocess.model.WANDER_DOUBT": (0.0, 0.0)},
    "dither": {"preprocess.model.DITHER": 0.0},
    "lessons of earlier windows": {"preprocess.model.MEMORY": 1e-9},
    "newest values held back": {"channel.ticks.HELD_BACK": 0},
    "records are news": {"explain.routine.RECORD": math.inf},
    "faint shifts are routine": {"explain.describe.FAINT": 0.0},
}


def switch_off(rule: str) -> None:
    for path, value in RULES[rule].items():
        module, _, name = path.removesuffix("." + rule if "BUDGETS" in path else "").rpartition(".")
        holder = vars(importlib.import_module(f"detectors.online.{module}"))
        assert name in holder, path
        holder.update({name: value}) if name != "BUDGETS" else holder[name].update({rule: value})


def mean_f1(collection: list[real_streams.Series], routine_too: bool) -> str:
    def from_start(start: int, values: np.ndarray) -> list[int]:
        return [start + index for index in real_streams.driftwire(values[start:], routine_too)]

    scores = [real_streams.score(collection, lambda values, start=start: from_start(start, values)) for start in STARTS]
    return f"{np.mean([float(score[0]) for score in scores]):.2f}"


def measure(rule: str, data: Path) -> None:
    switch_off(rule)
    alarms = [alarms_in_three_runs({"arl": ARL}, process, 4) for process in ALL_CHANGE_FREE.values()]
    delay = np.mean([delays({"arl": ARL}, process, 60).mean() for process in CHANGES.values()])
    failing = sum(cases.right(case, 10) < 8 for case in cases.CASES.values())
    sets = (real_streams.nab, "nab", False), (real_streams.skab, "skab", True), (real_streams.cloud, "cloud", False)
    scores = [mean_f1(list(read(data / name)), routine_too) for read, name, routine_too in sets]
    print_row(rule, f"{np.mean(alarms):.1f}", f"{max(alarms):.1f}", f"{delay:.1f}", failing, *scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", default=list(RULES))
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        return measure(arguments.rules[0], arguments.data)
    print_row("Switched off", "False alarms, mean", "Worst kind", "Mean delay", "Failing cases", "NAB", "SKAB", "Cloud")
    print_row("---", *["--:"] * 7)
    for rule in arguments.rules:
        compiled = any(not path.startswith(("lookouts.BUDGETS", "explain")) for path in RULES[rule])
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", __spec__.name, rule, "--here", "--data", str(arguments.data)]
            subprocess.run(command, env=os.environ | ({"NUMBA_CACHE_DIR": cache} if compiled else {}), check=True)


if __name__ == "__main__":
    main()
