"""A table that is still being written, read a few lines at a time.

New lines are read behind the table's first ones, so that they are understood as they would be in a file.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from detectors.errors import InputError
from service.files import sar
from service.files.dates import DAY
from service.files.meaning import interpret
from service.files.options import FileFormat, ReadOptions
from service.files.reader import LOCAL_BYTES, text_format, text_table
from service.files.series import Series
from service.files.table import Reading, quoted
from service.files.text import decode

_HEAD_LINES = 100
_PATIENCE_LINES = 50  # without a row that can be read, before that is an error
_RECORD = re.compile(rb"\s*\{.*\}\s*")


def can_follow(start: bytes, options: ReadOptions) -> bool:
    """Whether these first bytes are of text in which each line stands for itself, oldest first."""
    if b"\0" in start or options.file_format not in (None, "csv", "json") or start.startswith((b"BZh", b"PK", b"PAR1")):
        return False
    try:
        file_format = options.file_format or text_format(decode(start, Reading(options, LOCAL_BYTES)))
    except InputError:
        return False
    if file_format == "json":
        return _RECORD.fullmatch(start.lstrip().partition(b"\n")[0]) is not None and b"[" not in start[:4096]
    return file_format == "csv"


class Follower:
    """`skip` is told of each line that cannot be read. Such a line must not end a watch."""

    def __init__(self, options: ReadOptions, skip: Callable[[str], None]) -> None:
        self._options, self._skip = options, skip
        self._head: list[bytes] = []
        self._format: FileFormat | None = options.file_format
        self._first: Series | None = None
        self._lines = self._latest = 0
        self.trouble: InputError | None = None
        """Why nothing could be read so far."""

    def take(self, lines: list[bytes]) -> list[Series]:
        """The rows of these lines, in the order of their arrival. Raises if the table cannot be followed."""
        self._lines += len(lines)
        if _RECORD.fullmatch(next(filter(bytes.strip, [*self._head, *lines]), b"")):
            lines = list(filter(bytes.strip, lines))  # A record's place is then its line.
        if self._first is not None:
            return list(self._later(lines, self._lines - len(lines) + 1))
        self._head += lines
        try:
            found = self._read(self._head)
        except InputError as error:
            self.trouble = error
            if len(self._head) > _PATIENCE_LINES:
                raise
            return []
        if len(self._head) == 1 and len(found[0]) > 1:
            return []  # A row of several columns, or a list: the next line tells.
        self._settle(found)
        return found

    @property
    def has_begun(self) -> bool:
        return self._first is not None

    @property
    def unread(self) -> bytes:
        """Before it has begun: all lines so far."""
        return b"\n".join(self._head)

    def _settle(self, found: list[Series]) -> None:
        """From now on the columns stay."""
        first = self._first = found[0]
        settled = {"column": first.columns, "time_column": first.time_columns, "series_column": dict(first.key)}
        update = {name: list(value) for name, value in settled.items() if value}
        self._options = self._options.model_copy(update=update)
        self._latest = 0 if first.times is None else int(first.times[-1])
        self._head = self._up_to_last_row(self._head, found)[: int(np.min(np.asarray(first.places))) + _HEAD_LINES]

    def _up_to_last_row(self, lines: list[bytes], found: list[Series]) -> list[bytes]:
        """A remark passes below a table, but would spoil every later reading from within it."""
        if remark := next((note for note in found[0].notes if note.startswith("Skipped below")), None):
            self._skip(re.sub(r"line \d+", "a line", remark))
        return lines[: max(int(np.max(np.asarray(series.places))) for series in found)]

    def _later(self, lines: list[bytes], number: int) -> Iterator[Series]:
        try:
            found = self._read([*self._head, *lines])
        except InputError as error:
            if len(lines) == 1:
                cause = re.sub(r"^(Line|Row) \d+,? ", "", str(error))
                return self._skip(
                    f"Line {number:,} ({quoted(lines[0].decode(errors='replace'))}) was left out: {cause}"
                )
            half = len(lines) // 2
            yield from chain(self._later(lines[:half], number), self._later(lines[half:], number + half))
            return
        self._check(found[0])
        known = len(self._head)
        lines = self._up_to_last_row([*self._head, *lines], found)
        if known < _HEAD_LINES:
            self._head = lines[: known + _HEAD_LINES]
        for series in found:
            if len(new := np.flatnonzero(np.asarray(series.places) > known)):
                yield self._on_the_right_day(replace(series.take(new), notes=()))

    def _on_the_right_day(self, series: Series) -> Series:
        """sar writes times of day, and the midnights since its first lines are not among those that were read."""
        if series.times is None or not sar.BANNER.match(b"\n".join(self._head[:4]).decode(errors="replace")):
            return series
        times = series.times + DAY * max(round((self._latest - series.times[0]) / DAY), 0)
        self._latest = int(times[-1])
        return replace(series, times=times)

    def _check(self, now: Series) -> None:
        first = self._first
        assert first is not None
        if now.key and not first.key:
            raise InputError(
                f"The rows turn out to be of several series. Set `series_column={now.key[0][0]}`.", "where"
            )
        before, after = first.plain_values(0, 1), now.plain_values(0, 1)
        if before != after and None not in np.ravel([before, after]).tolist():
            raise InputError(
                f"The first row was read as {before[0]}, and in the light of later ones as {after[0]}. "
                "Say how to read it, such as with `decimal=comma` or `labels=true`.",
                "file",
            )

    def _read(self, lines: list[bytes]) -> list[Series]:
        reading = Reading(self._options, LOCAL_BYTES, unfinished=True)
        text = decode(b"\n".join(lines) + b"\n", reading)
        file_format = self._format = self._format or (text_format(text) if text.strip() else None)
        if file_format == "json":
            text = "[" + ",\n".join(filter(str.strip, text.split("\n"))) + "]"
        found = interpret(text_table(text, file_format or "csv", reading), reading)
        return [series.take(np.argsort(np.asarray(series.places), kind="stable")) for series in found]
