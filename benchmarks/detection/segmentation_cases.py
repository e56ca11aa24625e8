"""How often `segment`, with its defaults, finds just the true changes under cycles, slow noise and in short series."""

import argparse
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from benchmarks.detection.segmentation_noise import autoregressive
from detectors.offline.segmentation import segment

# The values, their changes, and how many rows off a change may be placed.
Case = tuple[np.ndarray, list[int], int]


def step_under_a_sine(period: int) -> Callable[[Generator], Case]:
    def draw(rng: Generator) -> Case:
        rows = np.arange(int(period * rng.uniform(4, 12)) + 200)
        at = int(len(rows) * rng.uniform(0.25, 0.75))
        cycle = rng.uniform(5, 10) * np.sin(2 * np.pi * (rows / period + rng.random()))
        return rng.normal(cycle + 5 * (rows >= at)), [at], 2

    return draw


def timings(usual: np.ndarray, changes: list[int], within: int) -> Callable[[Generator], Case]:
    return lambda rng: (usual * rng.normal(1, 0.01, len(usual)), changes, within)


CASES: dict[str, Callable[[Generator], Case]] = {
    **{f"A step of 5σ under a sine of period {period:,}": step_under_a_sine(period) for period in (24, 96, 288, 1440)},
    "AR(0.99) plus white noise": lambda rng: (rng.normal(autoregressive(rng, 5000, 0.99)), [], 0),
    "A walk whose steps grow fourfold": lambda rng: (rng.normal(0, np.repeat([1, 4], 500)).cumsum(), [500], 10),
    "40 timings, the last 3 slower by 16%": timings(np.repeat([1, 1.16], [37, 3]), [37], 0),
    "40 timings, four steps of 4%": timings(np.repeat(1.04 ** np.arange(5), 8), [8, 16, 24, 32], 1),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    runs = parser.parse_args().runs
    print(f"| Series | Right, of {runs} |\n|---|---|")
    for row, (name, draw) in enumerate(CASES.items()):
        rng, right = np.random.default_rng(row), 0
        for _ in range(runs):
            values, changes, within = draw(rng)
            found = segment(values).change_points
            right += len(found) == len(changes) and np.allclose(found, changes, rtol=0, atol=within)
        print(f"| {name} | {right} |", flush=True)


if __name__ == "__main__":
    main()
