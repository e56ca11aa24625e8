"""Tables V to VII of "A Contrastive Approach to Online Change Point Detection": false alarms and delay on real data.

    python -m benchmarks.papers.real --data DIR [NAME ...]

Each method has the paper's parameters, and a threshold from the training part alone.
"""

import argparse
import json
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import detectors
from benchmarks.detection.false_alarms import print_row
from detectors.online.thresholds import NEVER

RAW = {"preprocess": "none", "warmup": 20, "period": None}
EARLY = 10  # An alarm at most this far ahead of a labelled change finds it with no delay.
TRAINING_FALSE_ALARMS = 1
AUTHORS_FALCON = {"method": "falcon", "score": "after"}
PAPER_NETWORK = {"method": "neural", "hidden": [2, 3]}

# Options, and the paper's false alarms and mean delay.
Row = tuple[dict[str, Any], int, float]
ROWS: dict[str, list[Row]] = {
    "sberbank": [
        ({"method": "contrastive", "degree": 4}, 1, 9.0),
        (PAPER_NETWORK, 2, 11.8),
        (AUTHORS_FALCON | {"degree": 4, "beta": 0.03}, 1, 23.8),
        ({"method": "kl", "bandwidth": 0.9}, 2, 49.8),
        ({"method": "mmd", "bandwidth": 5}, 2, 41.2),
    ],
    "wisdm": [
        ({"method": "contrastive", "degree": 1}, 0, 28.3),
        (PAPER_NETWORK, 2, 98.9),
        (AUTHORS_FALCON | {"basis": "linear", "beta": 2.5}, 1, 30.6),
        ({"method": "kl", "bandwidth": 20}, 4, 30.9),
        ({"method": "mmd", "bandwidth": 20}, 4, 30.7),
    ],
    "occupancy": [
        ({"method": "contrastive", "degree": 1}, 2, 3.5),
        (PAPER_NETWORK, 1, 5.75),
        (AUTHORS_FALCON | {"basis": "linear", "beta": 0.073}, 2, 5.25),
        ({"method": "kl", "bandwidth": 0.5}, 1, 11.25),
        ({"method": "mmd", "bandwidth": 0.2}, 1, 10.25),
    ],
}


@dataclass(frozen=True)
class Part:
    values: np.ndarray
    changes: list[int]

    def cut(self, start: int, end: int | None = None) -> "Part":
        values = self.values[start:end]
        return Part(values, [change - start for change in self.changes if 0 < change - start < len(values)])

    def trace(self, options: dict[str, Any]) -> tuple[list[detectors.Alarm], np.ndarray]:
        return detectors.create(options, self.values.shape[1]).trace(self.values)


def load(folder: Path, name: str) -> tuple[Part, Part]:
    """The training part and the test part, after the authors' preprocessing."""
    path, changes = folder / f"{name}.csv", json.loads((folder / "changes.json").read_text())[f"{name}.csv"]
    if name == "sberbank":
        whole = Part(np.diff(np.loadtxt(path, delimiter=";", skiprows=1, usecols=4))[:, None], changes)
        return whole.cut(0, 1500), whole.cut(1500)
    if name == "wisdm":
        whole = Part(np.loadtxt(path, delimiter=",", skiprows=1), changes)
        return whole.cut(0, 1620), whole.cut(1670, 3060)
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3, 4))
    whole = Part(np.log1p(np.abs(np.diff(rows, axis=0)) / (rows[:-1] + 1)), changes)
    return whole.cut(0, 280), whole.cut(280)


def score(part: Part, options: dict[str, Any]) -> tuple[int, np.ndarray, int]:
    """False alarms, each change's delay, and the number missed, as in section V-C.

    A missed change has the delay up to the next change, or to the end.
    """
    found: dict[int, int] = {}
    false_alarms = 0
    for index in (alarm.index for alarm in part.trace(options)[0]):
        passed = [change for change in part.changes if change <= index][-1:]
        coming = [change for change in part.changes if index < change <= index + EARLY][:1]
        if unfound := [change for change in passed + coming if change not in found]:
            found[unfound[0]] = max(index - unfound[0], 0)
        else:
            false_alarms += 1
    delays = [found.get(change, end - change) for change, end in pairwise([*part.changes, len(part.values)])]
    return false_alarms, np.array(delays), len(part.changes) - len(found)


def tuned_threshold(training: Part, options: dict[str, Any]) -> float:
    """The one of a grid with the shortest delay, among those with at most one false alarm."""
    calm = [training.cut(start, end) for start, end in pairwise([0, *training.changes])]
    maxima = [float(part.trace(options | {"threshold": NEVER})[1].max()) for part in calm]
    grid = np.geomspace(np.median(maxima) / 2, 2 * max(maxima), 12 if options["method"] == "neural" else 32)

    def badness(level: float) -> tuple[int, float, float]:
        false_alarms, delays, _ = score(training, options | {"threshold": level})
        return max(false_alarms - TRAINING_FALSE_ALARMS, 0), delays.mean(), -level

    return float(min(grid, key=badness))


def report(test: Part, options: dict[str, Any], label: str, *paper: object) -> None:
    false_alarms, delays, missed = score(test, options)
    level = f"{options['threshold']:.3g}" if "threshold" in options else ""
    print_row(label, level, false_alarms, f"{delays.mean():.1f} ± {delays.std():.1f}", missed, *paper)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(ROWS))
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds papers/")
    arguments = parser.parse_args()
    for name in arguments.names:
        training, test = load(arguments.data / "papers", name)
        print(f"\n{name}: {len(test.changes)} changes in the test part\n")
        print_row("Method", "Threshold", "False alarms", "Delay", "Missed", "Paper: false alarms", "Paper: delay")
        print_row("---", *["--:"] * 6)
        for options, *paper in ROWS[name]:
            options = RAW | options
            report(
                test,
                options | {"threshold": tuned_threshold(training, options)},
                f"`{options['method']}`",
                *paper,
            )
        options = RAW | {"method": "falcon", "preprocess": "standardize"}
        report(
            test,
            options | {"threshold": tuned_threshold(training, options)},
            "`falcon`, defaults, standardized",
            "",
            "",
        )
        report(test, {"arl": 1000, "warmup": 20}, "`auto`, untuned, `arl` 1,000", "", "")


if __name__ == "__main__":
    main()
