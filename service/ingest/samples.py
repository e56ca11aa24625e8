"""What the collectors' protocols have in common: samples of labelled series, which become batches for streams."""

from typing import Generic, TypeVar

from service.common.problems import Problem
from service.common.times import DAY, EARLIEST
from service.engine.batch import MOST_STREAMS, Batch
from service.engine.queue import Streams
from service.storage.streams.head import Damaged
from service.storage.streams.series import LabelSet, MetricType, Series, escape_name

__all__ = ["KnownSeries", "LabelSet", "Samples", "Series", "escape_name", "store"]

Text = TypeVar("Text")
Parsed = TypeVar("Parsed")

_SHOWN_FAULTS = 3
_MOST_LABEL_BYTES = 64 * 2**20  # Each field of a line is a stream with all its tags, so a small body can hold far more.
_KNOWN_BYTES = 256 * 2**20
_BYTES_OF_A_SERIES = 500


class KnownSeries(dict[Text, Parsed], Generic[Text, Parsed]):
    """Series by the text that spells them. Every scrape brings the same ones, and parsing them is most of the work."""

    _bytes = 0

    def make_room(self, length: int) -> None:
        """For one more series, of so many characters. They are held as text, as a name and as labels."""
        self._bytes += _BYTES_OF_A_SERIES + 4 * length
        if self._bytes > _KNOWN_BYTES:
            self.clear()
            self._bytes = 0


class Samples:
    """The good samples of one request, and what was wrong with the others."""

    def __init__(self, now: int, most: int) -> None:
        self.faults: list[str] = []
        self.fault_count = 0
        self.types: dict[str, MetricType] = {}  # by metric, from metadata that came apart from the series
        self._now = now
        self._most = most
        self._count = 0
        self._label_bytes = 0
        self._batches: dict[str, Batch] = {}
        self._untidy: set[str] = set()

    def add(self, series: Series, time: int | None, value: float | str | None) -> None:
        """None is a missing value. Text is kept only by a stream that takes labels."""
        self._count += 1
        if (batch := self._batches.get(name := series.name)) is None:
            self._batches[name] = Batch([value], [time], series, True)
            self._label_bytes += len(series.spelled_labels)
            if time is None:
                self._untidy.add(name)
        else:
            batch.values.append(value)
            batch.times.append(time)
            self._untidy.add(name)
        if self._count > self._most or len(self._batches) > MOST_STREAMS or self._label_bytes > _MOST_LABEL_BYTES:
            raise self._too_large()

    def count(self, number: int) -> None:
        """Bounds the work of a request, so whatever is skipped or refused counts too."""
        self._count += number
        if self._count > self._most:
            raise self._too_large()

    def refuse(self, cause: str) -> None:
        self.fault_count += 1
        if len(self.faults) < _SHOWN_FAULTS:
            self.faults.append(cause)

    def causes(self) -> str:
        more = self.fault_count - len(self.faults)
        return "; ".join([*self.faults, *([f"and {more:,} more"] if more else [])])

    def time_fault(self, time: int) -> str | None:
        """A stream refuses a whole batch for such a time; here it must cost one sample only."""
        if time > self._now + DAY:
            return "the time is more than a day ahead"
        return "the time is before the year 1" if time < EARLIEST else None

    def batches(self) -> dict[str, Batch]:
        while self._untidy:
            self._tidy(self._batches[self._untidy.pop()])
        return self._batches

    def _tidy(self, batch: Batch) -> None:
        """A series has one value for each time, so a batch that is sent again, however it is cut, counts once."""
        by_time = dict(zip(batch.times, batch.values, strict=True))
        if None in by_time:
            del by_time[None]
            if not by_time:
                batch.times, batch.repeats_are_late = None, False
                return
            untimed = (value for time, value in zip(batch.times, batch.values, strict=True) if time is None)
            by_time |= enumerate(untimed, self._now)
        batch.times = sorted(by_time)
        batch.values = [by_time[time] for time in batch.times]

    def _too_large(self) -> Problem:
        if self._count > self._most:
            limit = f"{self._most:,} samples (DRIFTWIRE_MAX_BATCH_LENGTH)"
        elif len(self._batches) > MOST_STREAMS:
            limit = f"{MOST_STREAMS:,} series"
        else:
            limit = f"{_MOST_LABEL_BYTES // 2**20} MiB of labels, counted once for each series"
        return Problem(413, f"The request holds more than {limit}. Send it in parts.", "body")


async def store(streams: Streams, samples: Samples) -> list[str]:
    """Raises a 503 if the sender should send the samples again. Returns the streams that refuse them for good."""
    refused = []
    if samples.types:
        await streams.context.metric_types.note(samples.types)
    for name, outcome in (await streams.ingest_many(samples.batches())).items():
        if not isinstance(outcome, Problem):
            continue
        if outcome.status >= 500:
            raise Problem(503, outcome.detail, headers=outcome.headers)
        if isinstance(outcome, Damaged):
            raise Problem(503, f"{name}: {outcome.detail}", headers={"Retry-After": "10"})
        samples.refuse(f"{name}: {outcome.detail.rstrip('.')}")
        refused.append(name)
    return refused
