"""The library's speed on one core beside river's ADWIN and changepoint-online's Gaussian FOCuS.

    python -m benchmarks.speed.online

All get the same Gaussian values, from a new detector on. The contenders take turns, and each keeps its best of five.
"""

import time
from collections.abc import Callable

import numpy as np
from changepoint_online import Focus, Gaussian
from river.drift import ADWIN

import detectors
from benchmarks.detection.false_alarms import print_row

BATCH = 1000
VALUES = np.random.default_rng(0).normal(size=1_000_000)
NUMBERS = VALUES.tolist()


def adwin(ticks: int) -> None:
    detector = ADWIN()
    for value in NUMBERS[:ticks]:
        detector.update(value)


def focus(ticks: int) -> None:
    detector = Focus(Gaussian())
    for value in NUMBERS[:ticks]:
        detector.update(value)
        detector.statistic()


def feed(detector: detectors.Detector, values: np.ndarray) -> None:
    for start in range(0, len(values), BATCH):
        detector.update(values[start : start + BATCH])


def one_by_one(ticks: int) -> None:
    detector = detectors.create()
    for value in NUMBERS[:ticks]:
        detector.update(value)


def seconds(work: Callable[..., None], *arguments: object) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def cost_late_over_early() -> float:
    """The time for a tick after ten million, over that after ten thousand."""
    young, old = detectors.create(), detectors.create()
    feed(young, VALUES[:10_000])
    for seed in range(10):
        feed(old, np.random.default_rng(seed + 1).normal(size=1_000_000))
    dumps, more = (young.dump(), old.dump()), VALUES[-50_000:]
    early, late = np.min([[seconds(feed, detectors.load(dump), more) for dump in dumps] for _ in range(20)], axis=0)
    return float(late / early)


def main() -> None:
    contenders: dict[str, tuple[Callable[[int], None], int]] = {
        "ADWIN": (adwin, 1_000_000),
        "FOCuS": (focus, 50_000),
        "`auto`, batches of 1,000": (lambda ticks: feed(detectors.create(), VALUES[:ticks]), 1_000_000),
        "`auto`, one value a call": (one_by_one, 200_000),
        "`falcon`, batches of 1,000": (lambda ticks: feed(detectors.Falcon(), VALUES[:ticks]), 50_000),
    }
    rounds = [[ticks / seconds(work, ticks) for work, ticks in contenders.values()] for _ in range(5)]
    rates = dict(zip(contenders, np.max(rounds, axis=0), strict=True))
    print_row("Work", "Ticks a second", "Times ADWIN", "Times FOCuS")
    print_row("---", "--:", "--:", "--:")
    for name, rate in rates.items():
        print_row(name, f"{round(rate, -3):,.0f}", f"{rate / rates['ADWIN']:.2f}", f"{rate / rates['FOCuS']:.1f}")
    print(f"\nA tick after ten million costs {cost_late_over_early():.2f} times what it does after ten thousand.")


if __name__ == "__main__":
    main()
