"""Event F1 of the default detector on real series beside river's ADWIN, and faults that are put into those series.

    python -m benchmarks.detection.real_streams --data DIR

F1 = 2·caught / (caught + windows + stray), summed over all series. A window is caught if an alarm lies in it, and a
stray alarm lies in none. On NAB and the cloud metrics only alarms that are not routine count. A cloud window is a run
of labelled rows and the 11 after it, unless it starts in the first 100 rows. On SKAB a window is a labelled row and the
60 after it, and alarms in the first 400 rows are not counted.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

import detectors
from benchmarks.detection.false_alarms import print_row


@dataclass(frozen=True)
class Series:
    name: str
    values: np.ndarray
    windows: list[tuple[int, int]]
    counted_from: int = 0


def nab(folder: Path) -> Iterator[Series]:
    labels = {Path(name).name: spans for name, spans in json.loads((folder / "windows.json").read_text()).items()}
    for path in sorted(folder.glob("*.csv")):
        table = pl.read_csv(path, schema_overrides={"value": pl.Float64})
        times = table["timestamp"].to_numpy().astype("datetime64[s]")
        inside = [
            np.flatnonzero((times >= np.datetime64(a)) & (times <= np.datetime64(b))) for a, b in labels[path.name]
        ]
        yield Series(path.name, table["value"].to_numpy()[:, None], [(rows[0], rows[-1]) for rows in inside])


def skab(folder: Path) -> Iterator[Series]:
    for path in sorted(folder.glob("*.csv")):
        table = pl.read_csv(path, separator=";", infer_schema_length=None)
        rows = np.flatnonzero(table["changepoint"].to_numpy())
        sensors = table.drop("datetime", "anomaly", "changepoint").to_numpy()
        yield Series(path.name, sensors, [(row, row + 60) for row in rows], counted_from=400)


def cloud(folder: Path) -> Iterator[Series]:
    for path in sorted(folder.glob("*.csv")):
        table = pl.read_csv(path, infer_schema_length=None)
        inside = np.convolve(table["Label"].to_numpy(), np.ones(12))[: len(table)] > 0
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        windows = [(first, end - 1) for first, end in edges if first >= 100]
        yield Series(path.name, table["Value"].cast(pl.Float64).to_numpy()[:, None], windows)


def planted_faults(collection: list[Series], places: int, seed: int = 0) -> dict[str, list[bool]]:
    """A step of three times the range so far, and in a noisy stretch a freeze, at random places after the first 300."""
    rng, found = np.random.default_rng(seed), defaultdict(list)
    for series in collection:
        values, detector, done = series.values[:, 0], detectors.create(), 0
        for place in np.sort(rng.integers(300, len(values) - 60, places)) if len(values) > 400 else ():
            detector.update(values[done:place])
            done, dump, past = place, detector.dump(), values[:place][~np.isnan(values[:place])]
            following = values[place : place + 60]
            if np.ptp(past) > 0 and not np.isnan(following[:6]).any():
                alarms = detectors.load(dump).update(following[:6] + 3 * np.ptp(past))
                pages = [(alarm.kind, alarm.direction) for alarm in alarms if not alarm.routine]
                found["A step pages within 6 ticks"].append(bool(pages))
                found["and says level, up"].append(pages[:1] == [("level", "up")])
            if np.mean(np.diff(past[-200:]) != 0) > 0.8:
                alarms = detectors.load(dump).update(np.full(60, past[-1]))
                found["A freeze pages within 60"].append(any(not alarm.routine for alarm in alarms))
                found["and says so"].append(any(not alarm.routine and alarm.pattern == "stuck" for alarm in alarms))
    return found


def driftwire(values: np.ndarray, routine_too: bool) -> list[int]:
    alarms = detectors.create(dimensions=values.shape[1]).update(values)
    return [alarm.index for alarm in alarms if routine_too or not alarm.routine]


def adwin(values: np.ndarray) -> list[int]:
    from river.drift import ADWIN

    found = set()
    for column in values.T:
        detector = ADWIN()
        for index, value in enumerate(column.tolist()):
            detector.update(value)
            if detector.drift_detected:
                found.add(index)
    return sorted(found)


def score(collection: list[Series], detect: Callable[[np.ndarray], list[int]]) -> tuple[str, ...]:
    caught = windows = stray = ticks = 0
    for series in collection:
        alarms = [index for index in detect(series.values) if index >= series.counted_from]
        caught += sum(any(first <= index <= last for index in alarms) for first, last in series.windows)
        stray += sum(not any(first <= index <= last for first, last in series.windows) for index in alarms)
        windows, ticks = windows + len(series.windows), ticks + len(series.values)
    f1 = 2 * caught / (caught + windows + stray)
    return f"{f1:.2f}", f"{caught} of {windows}", str(stray), f"{1e4 * stray / ticks:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    data = parser.parse_args().data
    metrics, pumps = list(nab(data / "nab")), list(skab(data / "skab"))
    print_row("Data", "Detector", "Event F1", "Caught", "Stray", "Stray per 10,000 ticks")
    print_row("---", "---", *["--:"] * 4)
    print_row("NAB", "`auto`, not routine", *score(metrics, lambda values: driftwire(values, routine_too=False)))
    print_row("NAB", "`auto`, all alarms", *score(metrics, lambda values: driftwire(values, routine_too=True)))
    print_row("NAB", "ADWIN", *score(metrics, adwin))
    print_row("SKAB", "`auto`, all alarms", *score(pumps, lambda values: driftwire(values, routine_too=True)))
    print_row("SKAB", "ADWIN on each sensor", *score(pumps, adwin))
    services = list(cloud(data / "cloud"))
    print_row("Cloud", "`auto`, not routine", *score(services, lambda values: driftwire(values, routine_too=False)))
    print_row("Cloud", "ADWIN", *score(services, lambda values: adwin(np.nan_to_num(values))))
    print()
    for name, outcomes in planted_faults(metrics + services, 20).items():
        print(f"{name}: {np.mean(outcomes):.1%} of {len(outcomes)}")


if __name__ == "__main__":
    main()
