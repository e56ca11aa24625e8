"""A segmentation in the terms of its series: times for indices, and names for columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from detectors.offline.segmentation.result import Segmentation


def with_times(found: Segmentation, at: Callable[[int], Any]) -> Segmentation:
    return replace(
        found,
        segments=[replace(part, start_time=at(part.start), end_time=at(part.end - 1)) for part in found.segments],
        changes=[
            replace(change, time=at(change.index), earliest_time=at(change.earliest), latest_time=at(change.latest))
            for change in found.changes
        ],
    )


def by_name(notes: list[str], columns: Sequence[str]) -> list[str]:
    """The library numbers the columns. Name them, and say once what holds for several."""
    subjects: dict[str, list[str]] = {}
    for sentence in notes:
        found = re.fullmatch(r"Column (\d+): (.*)", sentence)
        subjects.setdefault(found[2] if found else sentence, []).extend([columns[int(found[1])]] if found else [])
    return [f"{', '.join(names)}: {sentence}" if names else sentence for sentence, names in subjects.items()]
