"""Table II of "A Contrastive Approach to Online Change Point Detection": mean delays on three synthetic changes.

    python -m benchmarks.papers.synthetic [METHOD ...]

Values are raw, the warm-up is 20, and each threshold gives a 10% chance of a false alarm in 150 ticks.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

import detectors
from benchmarks.detection.false_alarms import print_row
from detectors.online.thresholds import NEVER

SIGMA, CHANGE_AT, CALM = 0.1, 75, 150
RAW = {"preprocess": "none", "warmup": 20, "period": None}
Sampler = Callable[[Generator, int], np.ndarray]


@dataclass(frozen=True)
class Example:
    before: Sampler
    after: Sampler
    length: int


def normal(mean: float, std: float) -> Sampler:
    return lambda rng, n: rng.normal(mean, std, n)


EXAMPLES = (
    Example(normal(0, SIGMA), normal(0.2, SIGMA), 150),
    Example(normal(0, SIGMA), normal(0, 0.3), 150),
    # The paper prints σ/√3, which does not give the equal variances that it describes.
    Example(lambda rng, n: rng.uniform(-SIGMA * 3**0.5, SIGMA * 3**0.5, n), normal(0, SIGMA), 200),
)
FALCON = [{"degree": p, "beta": beta, "score": "after"} for p, beta in ((1, 0.01), (2, 0.01), (5, 0.005))]
SMALL_WINDOWS = {"window": 10, "reference": 10}

# Method, variant, and for each example the options and the paper's delay.
ROWS: list[tuple[str, str, list[dict[str, Any]], tuple[float | None, ...]]] = [
    ("contrastive", "degree 1, 2, 5", [{"degree": p} for p in (1, 2, 5)], (6.7, 16.4, 58.4)),
    ("neural", "1-2-3-1", [{"hidden": [2, 3]}] * 3, (8.9, 18.7, 38.0)),
    ("falcon", "degree 1, 2, 5", FALCON, (5.5, 14.1, 17.6)),
    ("falcon", "`score: before`", [options | {"score": "before"} for options in FALCON], (None,) * 3),
    ("kl", "windows of 10", [SMALL_WINDOWS | {"bandwidth": b} for b in (0.2, 0.33, 0.5)], (8.9, 19.2, 26.8)),
    ("kl", "defaults", [{}] * 3, (None,) * 3),
    ("mmd", "windows of 10", [SMALL_WINDOWS | {"bandwidth": b} for b in (0.5, 0.1, 0.5)], (10.4, 51.1, 27.8)),
    ("mmd", "defaults", [{}] * 3, (None,) * 3),
    ("cusum", "", [{}], (5.0,)),
]


def statistics(options: dict[str, Any], values: np.ndarray, seed: int) -> np.ndarray:
    return detectors.create(RAW | options | {"threshold": NEVER, "seed": seed}).trace(values)[1]


def threshold(options: dict[str, Any], example: Example, runs: int) -> float:
    """The k-th largest of J maxima is exceeded with chance k/(J + 1)."""
    maxima = [statistics(options, example.before(np.random.default_rng([1, r]), CALM), r).max() for r in range(runs)]
    return float(np.sort(maxima)[-((runs + 1) // 10)])


def delays(options: dict[str, Any], example: Example, level: float, runs: int) -> np.ndarray:
    """Changed observations up to the alarm, its own included; infinity for a miss. Early alarms are left out."""
    found = []
    for run in range(runs):
        rng = np.random.default_rng([2, run])
        values = np.concatenate([example.before(rng, CHANGE_AT), example.after(rng, example.length - CHANGE_AT)])
        detector, alarms = detectors.create(RAW | options | {"threshold": level, "seed": run}), []
        for start in range(0, len(values), 25):
            alarms = alarms or detector.update(values[start : start + 25])
        found.append(alarms[0].index - CHANGE_AT + 1 if alarms else np.inf)
    return np.array([delay for delay in found if delay > 0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*")
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--neural-runs", type=int, default=40)
    arguments = parser.parse_args()
    print_row("Method", "Variant", *(heading for k in (1, 2, 3) for heading in (f"Example {k}", "Paper")))
    print_row("---", "---", *["--:"] * 6)
    for method, variant, settings, printed in ROWS:
        if arguments.methods and method not in arguments.methods:
            continue
        runs, cells = arguments.neural_runs if method == "neural" else arguments.runs, []
        for example, options, paper in zip(EXAMPLES, settings, printed, strict=False):
            options = options | {"method": method}
            found = delays(options, example, threshold(options, example, 2 * runs - 1), runs)
            missed, counted = np.isinf(found).mean(), np.minimum(found, example.length - CHANGE_AT)
            note = f" ({missed:.0%} missed)" if missed >= 0.005 else ""
            cells += [f"{counted.mean():.1f} ± {counted.std():.1f}{note}", paper or ""]
        print_row(f"`{method}`", variant, *cells, *[""] * (6 - len(cells)))


if __name__ == "__main__":
    main()
