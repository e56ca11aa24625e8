"""Pages on Sberbank's daily closes as a `price`, and event F1 with `spikes` on Microsoft's Cloud Monitoring Dataset.

    python -m benchmarks.detection.typed_streams --data DIR

DIR holds papers/sberbank.csv and cloud/*.csv. A page is an alarm that is not routine. A window of the cloud data is a
run of labelled rows and the 11 after it; windows that touch are joined, and those in the first 100 rows are dropped.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.detection.false_alarms import print_row
from benchmarks.detection.real_streams import Series, score
from detectors.monitor.findings import Notice
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.settings import MonitorSettings

CRISES = ("2014-03", "2018-04", "2020-03", "2022-02")
AFTER_A_LABEL, UNSCORED = 11, 100


def pages(name: str, values: np.ndarray, times: np.ndarray | None, **settings: Any) -> list[Notice]:
    found = Monitor.create(MonitorSettings(**settings), 1).observe(name, values, times, Ledger())
    return [notice for notice in found.notices if not notice.alarm.routine]


def cloud(folder: Path) -> Iterator[Series]:
    for path in sorted(folder.glob("*.csv")):
        table = pl.read_csv(path, schema_overrides={"Value": pl.Float64})
        labels = table["Label"].to_numpy() > 0
        inside = np.convolve(labels, np.ones(AFTER_A_LABEL + 1)) > 0
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        yield Series(path.name, table["Value"].to_numpy(), [(a, b - 1) for a, b in edges if a >= UNSCORED])


def sberbank(path: Path) -> None:
    table = pl.read_csv(path, separator=";")
    days = table["<DATE>"].cast(pl.String).str.to_datetime("%Y%m%d", time_unit="us").to_numpy()
    settings = {"type": "price", "detector": {"false_alarm_every": f"{5 * 365}d"}}
    found = pages("SBER", table["<CLOSE>"].to_numpy(), days.astype(np.int64), **settings)
    dates = [str(days[page.alarm.index])[:10] for page in found]
    for date, page in zip(dates, found, strict=True):
        print(date, page.summary)
    caught = [month for month in CRISES if any(date.startswith(month) for date in dates)]
    print(f"{len(found)} pages at one false alarm in five years; crises caught: {len(caught)} of {len(CRISES)}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    data = parser.parse_args().data
    sberbank(data / "papers" / "sberbank.csv")
    collection = list(cloud(data / "cloud"))
    print_row("`spikes`", "Event F1", "Caught", "Stray", "Stray per 10,000 ticks")
    print_row("---", *["--:"] * 4)
    for spikes in (False, True):

        def detect(values: np.ndarray, spikes: bool = spikes) -> list[int]:
            return [page.alarm.index for page in pages("", values, None, spikes=spikes)]

        print_row("on" if spikes else "off", *score(collection, detect))


if __name__ == "__main__":
    main()
