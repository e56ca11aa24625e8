"""A copy of a stream's history, as the input of a job: a line of JSON, then the times and the values as they lie."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from service.files.series import Series
from service.storage.connection import Client
from service.storage.streams.definition import StreamSettings
from service.storage.streams.history import read_history


@dataclass(frozen=True)
class Snapshot:
    name: str
    first_index: int
    settings: StreamSettings
    series: Series


async def take_snapshot(redis: Client, name: str, start: int | None, end: int | None) -> bytes:
    history = await read_history(redis, name, start, end)
    labels = history.values if isinstance(history.values, list) else None
    head = {
        "name": name,
        "first_index": history.first_index,
        "settings": history.settings.encode().decode(),
        "shape": [len(history.times), history.dimensions],
        "labels": labels,
    }
    numbers = b"" if labels is not None else np.asarray(history.values, "<f8").tobytes()
    return b"".join([json.dumps(head).encode(), b"\n", np.asarray(history.times, "<i8").tobytes(), numbers])


def read_snapshot(data: bytes) -> Snapshot:
    line, _, arrays = data.partition(b"\n")
    head = json.loads(line)
    length, width = head["shape"]
    times = np.frombuffer(arrays, "<i8", length)
    values: Any
    if head["labels"] is None:
        values = np.frombuffer(arrays[times.nbytes :], "<f8").reshape(length, width).copy()
    else:
        values = [None if label is None else str(label) for label in head["labels"]]
    settings = StreamSettings.decode(head["settings"].encode())
    columns = tuple(settings.dimension_names or ())
    return Snapshot(head["name"], head["first_index"], settings, Series(values, columns, columns, times))
