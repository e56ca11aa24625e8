"""Plot mean delay against ticks per false alarm, for `auto`, `falcon`, river's ADWIN and Gaussian FOCuS.

    python -m benchmarks.detection.tradeoff [OUT.png]

Each point is one setting of the detector's own knob. FOCuS is standardized on 100 ticks, and starts anew at an alarm.
"""

import argparse
from collections.abc import Callable, Iterator

import numpy as np
from changepoint_online import Focus, Gaussian
from matplotlib.figure import Figure
from river.drift import ADWIN

import detectors
from benchmarks.detection.false_alarms import PATIENCE
from benchmarks.detection.processes import CHANGE_AT, CHANGE_FREE, CHANGES

Alarms = Callable[[np.ndarray, float], Iterator[int]]
PANELS = (("Gaussian", "+1σ"), ("t(3)", "t(3) +1"), ("AR(0.5)", "AR(0.5) +2"))


def ours(method: str) -> Alarms:
    return lambda values, arl: (
        alarm.index for alarm in detectors.create({"method": method, "arl": arl}).update(values)
    )


def adwin(values: np.ndarray, delta: float) -> Iterator[int]:
    detector = ADWIN(delta=delta)
    for index, value in enumerate(values.tolist()):
        detector.update(value)
        if detector.drift_detected:
            yield index


def focus(values: np.ndarray, threshold: float) -> Iterator[int]:
    start = 0
    while start + 100 < len(values):
        detector, sample = Focus(Gaussian()), values[start : start + 100]
        mean, std = sample.mean(), sample.std()
        for index in range(start, len(values)):
            detector.update((values[index] - mean) / std)
            if index >= start + 100 and detector.statistic() > threshold:
                yield index
                break
        start = index + 1


CONTENDERS: dict[str, tuple[Alarms, tuple[float, ...]]] = {
    "driftwire auto": (ours("auto"), (500, 2000, 6000, 20_000)),
    "driftwire falcon": (ours("falcon"), (500, 2000, 6000, 20_000)),
    "ADWIN": (adwin, (0.9, 0.1, 1e-2, 1e-4, 1e-8, 1e-14)),
    "FOCuS": (focus, (7, 10, 16, 26, 40)),
}


def point(alarms: Alarms, knob: float, noise: str, change: str) -> tuple[float, float] | None:
    """Ticks per false alarm and mean delay; None if there were too few false alarms to tell."""
    runs, length = 10, 25_000
    false = sum(len(list(alarms(CHANGE_FREE[noise](np.random.default_rng(run), length), knob))) for run in range(runs))
    delays = []
    for run in range(150):
        values = CHANGES[change](np.random.default_rng([1, run]), CHANGE_AT + PATIENCE)
        first = next(alarms(values, knob), CHANGE_AT + PATIENCE)
        delays += [first - CHANGE_AT] if first >= CHANGE_AT else []
    return (runs * length / false, float(np.mean(delays))) if false >= 5 and len(delays) >= 20 else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", nargs="?", default="docs/tradeoff.png")
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, len(PANELS), sharey=True)
    for panel, (noise, change) in zip(panels, PANELS, strict=True):
        for (name, (alarms, knobs)), marker in zip(CONTENDERS.items(), "os^D", strict=True):
            points = sorted(filter(None, (point(alarms, knob, noise, change) for knob in knobs)))
            panel.plot([x for x, _ in points], [y for _, y in points], marker=marker, markersize=4, label=name)
        panel.set(
            xscale="log", xlabel="Ticks per false alarm", title=f"{noise} noise, shifted by {change.split('+')[1]}"
        )
        panel.grid(alpha=0.3)
    panels[0].set(ylabel="Mean delay, ticks (lower is better)", ylim=(0, None))
    panels[0].legend(frameon=False)
    figure.savefig(parser.parse_args().out, dpi=110)


if __name__ == "__main__":
    main()
