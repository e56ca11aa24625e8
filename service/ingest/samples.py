"""What both protocols have in common: samples of labelled series, which become batches for streams."""

import hashlib
import re
from dataclasses import dataclass, field

from service.common.names import MAX_NAME_LENGTH
from service.common.problems import Problem
from service.common.times import DAY, EARLIEST
from service.engine.batch import Batch
from service.storage.streams.definition import MAX_LABELS

_ESCAPED = re.compile('[\\\\"\x00-\x1f\x7f-\x9f\u2028\u2029]')
_ESCAPED_IN_NAMES = re.compile("[\\\\={\x00-\x1f\x7f-\x9f\u2028\u2029]")
_SHOWN_FAULTS = 3


def escape_name(text: str) -> str:
    return _ESCAPED_IN_NAMES.sub(_escape, text)


def _escape(found: re.Match[str]) -> str:
    return "\\" + found[0] if found[0].isprintable() else ascii(found[0])[1:-1]


class LabelSet:
    """A series' labels, as a stream keeps them and as they end its name: `{host="a",rack="7"}`."""

    def __init__(self, labels: dict[str, str]) -> None:
        pairs = sorted(labels.items())
        spelled = ",".join(f'{escape_name(key)}="{_ESCAPED.sub(_escape, value)}"' for key, value in pairs)
        self.labels = {key[:200]: value[:1000] for key, value in pairs[:MAX_LABELS] if key}
        suffix = f"{{{spelled}}}" if pairs else ""
        self._suffix = suffix[: MAX_NAME_LENGTH + 1]
        self._digest = hashlib.sha256(suffix.encode()).digest()

    def stream_name(self, metric: str) -> str:
        """Two series never share a name. One that is too long is cut, and ends in a hash of the whole."""
        name = metric + self._suffix
        if len(name) <= MAX_NAME_LENGTH:
            return name
        return f"{name[: MAX_NAME_LENGTH - 17]}~{hashlib.sha256(self._digest + metric.encode()).hexdigest()[:16]}"


@dataclass(slots=True)
class _Series:
    labels: dict[str, str]
    by_time: dict[int, float | None] = field(default_factory=dict)
    untimed: list[float | None] = field(default_factory=list)


class Samples:
    """The good samples of one request, and what was wrong with the others."""

    def __init__(self, now: int, most: int) -> None:
        self.faults: list[str] = []
        self.fault_count = 0
        self._now = now
        self._most = most
        self._count = 0
        self._series: dict[str, _Series] = {}

    def add(self, name: str, labels: dict[str, str], time: int | None, value: float | None) -> None:
        self.count(1)
        if (series := self._series.get(name)) is None:
            series = self._series[name] = _Series(labels)
        if time is None:
            series.untimed.append(value)
        else:
            series.by_time[time] = value

    def count(self, number: int) -> None:
        """Bounds the work of a request, so whatever is skipped or refused counts too."""
        self._count += number
        if self._count > self._most:
            limit = f"{self._most:,} samples (DRIFTWIRE_MAX_BATCH_LENGTH)"
            raise Problem(413, f"The request holds more than {limit}. Send it in parts.", "body")

    def refuse(self, cause: str) -> None:
        self.fault_count += 1
        if len(self.faults) < _SHOWN_FAULTS:
            self.faults.append(cause)

    def time_fault(self, time: int) -> str | None:
        """A stream refuses a whole batch for such a time; here it must cost one sample only."""
        if time > self._now + DAY:
            return "the time is more than a day ahead"
        return "the time is before the year 1" if time < EARLIEST else None

    def batches(self) -> dict[str, Batch]:
        return {name: self._batch(series) for name, series in self._series.items()}

    def _batch(self, series: _Series) -> Batch:
        if not series.by_time:
            return Batch(series.untimed, labels=series.labels)
        by_time = series.by_time | dict(enumerate(series.untimed, self._now))
        times = sorted(by_time)
        # A series has one value for each time, so a batch that is sent again, however it is cut, counts once.
        return Batch([by_time[time] for time in times], times, repeats_are_late=True, labels=series.labels)
