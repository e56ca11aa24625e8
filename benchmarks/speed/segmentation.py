"""Speed of `segment` beside ruptures, skchange and plain dynamic programming, in CPU time after compilation."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import ruptures
from skchange.detectors import PELT
from skchange.interval_scorers import L2Cost

from detectors.offline.segmentation import segment


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def steps(n: int, segments: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    levels = np.cumsum(rng.choice([-1, 1], segments) * rng.uniform(1, 3, segments))
    return rng.normal(np.repeat(levels, n // segments))


def row(work: str, peer: str, ours: float, theirs: float, same: bool) -> None:
    print(f"| {work} | {ours:.3f} | {peer} | {theirs:.2f} | {theirs / ours:.0f}× | {'yes' if same else 'NO'} |")


def every_count() -> None:
    values = steps(10_000, 50)
    ours, result = timed(lambda: segment(values, "gaussian", max_segments=100), 3)
    theirs, ends = timed(lambda: ruptures.KernelCPD("linear", min_size=1).fit(values).predict(n_bkps=99))
    same = result.curve[-1].change_points == ends[:-1]
    row("Gaussian, n 10,000, every K to 100", "ruptures KernelCPD, K 100", ours, theirs, same)


def fixed_penalty() -> None:
    values = steps(100_000, 50)
    penalty = 1.5 * np.log(len(values))
    ours, result = timed(lambda: segment(values, "gaussian", penalty=penalty), 5)
    # The peers' cost is the sum of squares, which is 2σ² times ours.
    squares = 2 * penalty * result.segments[0].parameters[0]["sigma"] ** 2
    work = "Gaussian, n 100,000, 50 segments, fixed penalty"
    theirs, ends = timed(lambda: ruptures.KernelCPD("linear", min_size=1).fit(values).predict(pen=squares), 2)
    row(work, "ruptures KernelCPD", ours, theirs, result.change_points == ends[:-1])
    pelt = PELT(L2Cost(), penalty=squares, min_segment_length=1)
    pelt.fit_predict(values[:100, None])
    theirs, changes = timed(lambda: pelt.fit_predict(values[:, None]))
    row(work, "skchange PELT", ours, theirs, result.change_points == list(changes))


@numba.njit
def plain_dynamic_programming(codes: np.ndarray, most: int) -> np.ndarray:
    """last[t, k]: where the last of k + 1 segments of the first t letters starts. Each cost is computed once."""
    n = len(codes)
    x_log_x = np.arange(n + 1) * np.log(np.maximum(np.arange(n + 1), 1))
    best = np.full((n + 1, most + 1), np.inf)
    best[0, 0] = 0
    last = np.zeros((n + 1, most), np.int64)
    for stop in range(1, n + 1):
        counts, terms = np.zeros(codes.max() + 1, np.int64), 0.0
        here, starts = best[stop, 1:], last[stop]
        for start in range(stop - 1, -1, -1):
            seen = counts[codes[start]]
            counts[codes[start]] = seen + 1
            terms += x_log_x[seen + 1] - x_log_x[seen]
            cost, before = x_log_x[stop - start] - terms, best[start]
            for k in range(most):
                if before[k] + cost < here[k]:
                    here[k], starts[k] = before[k] + cost, start
    return last


def lambda_phage(path: Path) -> None:
    letters = "".join(path.read_text().splitlines()[1:])
    codes = np.unique(list(letters), return_inverse=True)[1]
    ours, result = timed(lambda: segment(letters, max_segments=30), 3)
    plain_dynamic_programming(codes[:50], 30)
    theirs, last = timed(lambda: plain_dynamic_programming(codes, 30))
    optimum = [len(codes)]
    for k in range(4, 0, -1):
        optimum.insert(0, int(last[optimum[0], k]))
    same = result.change_points == optimum[:-1]
    row("Lambda phage, every K to 30", "plain dynamic programming", ours, theirs, same)
    print(f"\nLambda phage: changes at {result.change_points}, cost {result.cost:.2f}; the optimum is {optimum[:-1]}.")


def long_series() -> None:
    """With the defaults."""
    segment(steps(200_000, 10))
    print("| Rows, with nine steps | CPU s | Changes | Longest wait for progress, s |\n|---|---|---|---|")
    for n in 1_000_000, 10_000_000:
        values, moments = steps(n, 10), {-1.0: time.process_time()}
        result = segment(values, progress=lambda share, seen=moments: seen.setdefault(share, time.process_time()))
        waits = np.diff(list(moments.values()))
        print(f"| {n:,} | {waits.sum():.1f} | {len(result.changes)} | {waits.max():.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds papers/lambda_phage.fa")
    parser.add_argument("--long", action="store_true", help="only the defaults on one and ten million rows")
    arguments = parser.parse_args()
    if arguments.long:
        long_series()
        return
    data = arguments.data
    print("| Work | driftwire, s | Peer | Peer, s | Ratio | Same changes |\n|---|---|---|---|---|---|")
    every_count()
    fixed_penalty()
    if data:
        lambda_phage(data / "papers" / "lambda_phage.fa")


if __name__ == "__main__":
    main()
