"""The steps of `driftwire send`: set the stream up, then send the rows in batches."""

import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from detectors.errors import InputError
from service.cli.client import RequestError, StreamClient
from service.cli.source import plain_values, time_texts
from service.cli.terminal import note, warn
from service.files.series import Series

_FIRST_BATCH = 200
_MOST_VALUES = 50_000
_BATCH_SECONDS = 0.5
_SIMULATION_SECONDS = 600


@dataclass
class Totals:
    """The replies to all batches, added up."""

    stream: str
    accepted: int = 0
    missing: int = 0
    late: int = 0
    next_index: int | None = None
    state: str | None = None
    threshold_pending: bool = False
    alarms: list[dict[str, Any]] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return self.accepted + self.late

    def add(self, reply: dict[str, Any]) -> None:
        self.accepted += reply["accepted"]
        self.missing += reply["missing"]
        self.late += reply["late"]
        self.next_index, self.state = reply["next_index"], reply["state"]
        self.threshold_pending |= reply.get("threshold_pending", False)
        self.alarms += reply["alarms"]


def refuse_future_times(series: Series) -> None:
    """The service would refuse them too, but only once the rows before them are in."""
    if series.times is not None and series.times[-1] > (time.time() + 86_400) * 1e6:
        raise InputError(
            f"The file's times reach {series.time_at(-1)}, and a stream takes none more than a day ahead. "
            "Check how they were read, or send the values alone with `time_column=none`."
        )


def prepare_stream(
    client: StreamClient, series: Series, detector: dict[str, Any], is_asked_for: bool
) -> dict[str, Any]:
    """Returns the stream's status, or {} if it does not exist yet or the key may only ingest."""
    status = _if_possible(client.status)
    settings: dict[str, Any] = {}
    if is_asked_for or (detector and not status):
        settings["detector"] = detector
    if len(series.columns) > 1 and not status.get("dimension_names") and not status.get("next_index"):
        settings["dimension_names"] = [name[:200] for name in series.columns]
    if status.get("next_index") and status["dimensions"] != len(series.columns):
        raise InputError(
            f"The stream has {status['dimensions']} dimension(s), and {len(series.columns)} column(s) were read. "
            "Choose the columns with --column, or send to another stream."
        )
    if settings:
        before = status
        status = client.configure(settings) if is_asked_for else _if_possible(client.configure, settings) or status
        if before.get("next_index") and before["detector"] != status["detector"]:
            note("The stream had another detector, so its detection starts afresh.")
    return _once_calibrated(client, status)


def _if_possible(request: Any, *arguments: Any) -> dict[str, Any]:
    try:
        return dict(request(*arguments))
    except RequestError as error:
        if error.status in (403, 404):
            return {}
        raise


def _once_calibrated(client: StreamClient, status: dict[str, Any]) -> dict[str, Any]:
    """Rows that are sent before the threshold is ready raise their alarms later, not in the reply."""
    if status.get("threshold_pending"):
        note("Waiting for the service to simulate the threshold for these options.")
    deadline = time.monotonic() + _SIMULATION_SECONDS
    while status.get("threshold_pending") and not status.get("problem") and time.monotonic() < deadline:
        time.sleep(0.5)
        status = _if_possible(client.status)
    return status


def in_order_of(status: dict[str, Any], series: Series) -> Series:
    """The series with its columns in the order of the stream's dimensions, if they have the same names."""
    names = status.get("dimension_names")
    ours = [name[:200] for name in series.columns]
    if not names or names == ours or isinstance(series.values, list):
        return series
    if sorted(names) != sorted(ours):
        warn(f"The stream calls its dimensions {', '.join(names)}. The columns are sent in the order they were read.")
        return series
    note("The columns were put in the order of the stream's dimensions.")
    order = [ours.index(name) for name in names]
    return replace(series, values=series.values[:, order], columns=tuple(series.columns[i] for i in order))


def rows_already_there(status: dict[str, Any], series: Series) -> int:
    """How far an earlier run got. The service takes equal times, so it would store the last of those rows twice."""
    if series.times is None or not status.get("last_time"):
        return 0
    since_1970 = datetime.fromisoformat(status["last_time"]) - datetime(1970, 1, 1, tzinfo=UTC)
    latest = since_1970 // timedelta(microseconds=1)
    first, stop = (int(row) for row in np.searchsorted(series.times, [latest, latest + 1]))
    candidates = plain_values(series, first, stop)
    matches = [row + 1 for row, value in enumerate(candidates, first) if value == status["last_value"]]
    # Among equal rows of one time, the stream's length tells which was last, if the file is all that it got.
    # Otherwise a repeat is better than a loss.
    return status["next_index"] if status["next_index"] in matches else min(matches, default=0)


def send_rows(client: StreamClient, series: Series, start: int, notify: bool) -> Iterator[dict[str, Any]]:
    """Yields each batch's reply. Batches grow until they take a moment, which depends on the stream's method."""
    size, most = _FIRST_BATCH, max(1, _MOST_VALUES // len(series.columns))
    while start < len(series):
        stop = min(start + size, len(series))
        batch = {"values": plain_values(series, start, stop), "notify": notify}
        if series.times is not None:
            batch["timestamps"] = time_texts(series, start, stop)
        began = time.monotonic()
        try:
            reply = client.ingest(batch, key=str(uuid.uuid4()))
        except RequestError as error:
            if error.status == 413 and stop - start > 1:
                size = most = (stop - start) // 2
                continue
            if error.status == 422 and start:
                raise RequestError(f"In the batch from row {start:,}: {error}", error.status) from None
            raise
        if time.monotonic() - began < _BATCH_SECONDS:
            size = min(2 * size, most)
        start = stop
        yield reply
