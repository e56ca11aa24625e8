"""Section 7.1 of Cleynen and Lebarbier, its easiest set: exponential waiting times, every K up to 200, exactly."""

import argparse
import resource
import time

import numpy as np

from detectors.offline.segmentation import Segmentation, segment

LENGTH = 100_000


def simulate(seed: int, stretch: int = 1) -> tuple[np.ndarray, int]:
    """A series and its number of segments. Each segment has at least 100 values, times `stretch`."""
    rng = np.random.default_rng(seed)
    segments = rng.poisson(50)
    cuts = np.sort(rng.integers(0, LENGTH - 100 * segments, segments - 1))
    lengths = 100 + np.diff([0, *cuts, LENGTH - 100 * segments])
    rates = rng.choice([0.05, 0.1, 0.02, 0.005], segments, p=[0.4, 0.2, 0.3, 0.1])
    rates[::2] = 0.01
    return rng.exponential(1 / np.repeat(rates, lengths * stretch)), segments


def solve(values: np.ndarray) -> tuple[Segmentation, float]:
    start = time.process_time()
    return segment(values, "exponential", max_segments=200), time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(10))
    parser.add_argument(
        "--stretch", type=int, default=1, help="also solve the first series at this many times its length"
    )
    arguments = parser.parse_args()
    segment([1.0, 2.0], "exponential")
    print("| Seed | n | True K | Found K | Exact | Selection | CPU, s | Peak memory, MB |\n" + "|---" * 8 + "|")
    runs = [(seed, 1) for seed in arguments.seeds]
    if arguments.stretch > 1:
        runs.append((arguments.seeds[0], arguments.stretch))
    for seed, stretch in runs:
        values, segments = simulate(seed, stretch)
        result, seconds = solve(values)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        cells = (
            seed,
            len(values),
            segments,
            len(result.segments),
            result.exact,
            result.selection,
            f"{seconds:.1f}",
            peak,
        )
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
