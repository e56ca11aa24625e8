"""Cuts up the lines of line protocol that hold only numbers and can have no fault. Nearly all lines are such."""

import math
from typing import NamedTuple

import numpy as np

from detectors.jit import inline, kernel
from service.engine.batch import UNTIMED

_ENCODING = "utf-32-le"  # A position in it is one in the text.
_SAMPLES_AT_ONCE, _CHARACTERS_AT_ONCE = 4096, 2**18
_LONGEST_NAME, _LONGEST_SERIES = 200, 4000
_LARGEST_TENTH, _EXACT_DIGITS = 2**63 // 10, 15
_IS_BLANK = np.array([chr(code).isspace() for code in range(0x3002)])  # No later character is.
_NO = -1  # in place of a position
_BREAK, _RETURN, _SPACE, _HASH, _COMMA, _EQUALS, _BACKSLASH = map(ord, "\n\r #,=\\")
_PLUS, _MINUS, _POINT, _ZERO, _NINE, _E, _I, _U = map(ord, "+-.09eiu")
_SAMPLE = np.dtype([("time", "<i8"), ("value", "<f8"), ("start", "<i8"), ("end", "<i8")])  # with where its number is


class Cut(NamedTuple):
    end: int
    keys: list[str]  # of each sample: its measurement and tags as spelled, a space, and its field
    values: np.ndarray
    times: np.ndarray


@kernel
def _word(text: np.ndarray, at: int, ends_at_equals: bool) -> int:
    """Returns its end, as do the following."""
    start = at
    while text[at] > _SPACE and text[at] != _COMMA and not (ends_at_equals and text[at] == _EQUALS):
        escapes = text[at] == _BACKSLASH and (
            text[at + 1] == _COMMA or text[at + 1] == _SPACE or text[at + 1] == _EQUALS
        )
        at += 1 + escapes
    return at if at > start else _NO


@inline
def _series(text: np.ndarray, start: int) -> int:
    at = _word(text, start, False)
    if text[start] == _HASH or at - start > _LONGEST_NAME or _IS_BLANK[min(text[start], len(_IS_BLANK) - 1)]:
        return _NO
    while at != _NO and text[at] == _COMMA:
        at = _word(text, at + 1, True)
        at = _word(text, at + 1, False) if at != _NO and text[at] == _EQUALS else _NO
    return at if at != _NO and text[at] == _SPACE and at - start <= _LONGEST_SERIES else _NO


@kernel
def _digits(text: np.ndarray, start: int, most: int) -> int:
    at = start
    while _ZERO <= text[at] <= _NINE:
        at += 1
    return at if 0 < at - start <= most else _NO


@inline
def _number(text: np.ndarray, start: int) -> int:
    """Without an integer's letter. It has too few digits to be infinite."""
    at = _digits(text, start + (text[start] == _MINUS), 19)
    if at != _NO and text[at] == _POINT:
        at = _digits(text, at + 1, 30)
    if at != _NO and text[at] == _E:
        at = _digits(text, at + 1 + (text[at + 1] == _PLUS or text[at + 1] == _MINUS), 2)
    return at


@inline
def _short_value(text: np.ndarray, start: int, end: int) -> float:
    """NaN unless its digits and its power of ten are exact as floats, so that their quotient is rounded rightly."""
    digits, power, has_point = np.int64(0), 1.0, False
    for position in range(start + (text[start] == _MINUS), end):
        if text[position] == _POINT:
            has_point = True
        elif text[position] == _E or position - start >= _EXACT_DIGITS:
            return math.nan
        else:
            digits, power = 10 * digits + np.int64(text[position]) - _ZERO, power * (10.0 if has_point else 1.0)
    return float(digits) / power * (-1.0 if text[start] == _MINUS else 1.0)


@kernel
def _copy(out: np.ndarray, length: int, text: np.ndarray, start: int, end: int, after: int) -> int:
    target, source = out[length:], text[start:end]
    for position in range(end - start):
        target[position] = source[position]
    target[end - start] = after
    return length + end - start + 1


@inline
def _time(text: np.ndarray, start: int, end: int, units: np.ndarray, latest: int) -> int:
    stamp = np.int64(0)
    for position in range(start, end):
        if stamp >= _LARGEST_TENTH:
            return _NO
        stamp = 10 * stamp + np.int64(text[position]) - _ZERO
    unit = 0
    while unit + 1 < len(units) and stamp >= units[unit, 0]:
        unit += 1
    return stamp * units[unit, 1] // 1000 if stamp <= latest * 1000 // units[unit, 1] else _NO


@kernel
def _cut(
    text: np.ndarray, start: int, units: np.ndarray, latest: int, out: np.ndarray, samples: np.ndarray
) -> tuple[int, int, int]:
    """Writes a line with each sample's key to `out`. Returns how far it got in the text, in `out` and in `samples`."""
    length = count = 0
    while start < len(text):
        at = tags_end = _series(text, start)
        written, fields = length, 0
        while at != _NO and (fields == 0 or text[at] == _COMMA):
            key, equals = at + 1, _word(text, at + 1, True)
            is_key = equals != _NO and text[equals] == _EQUALS and equals - key <= _LONGEST_NAME
            at = _number(text, equals + 1) if is_key else _NO
            if at == _NO or count + fields == len(samples) or written + tags_end - start + equals - key + 2 > len(out):
                return start, length, count
            written = _copy(out, _copy(out, written, text, start, tags_end, _SPACE), text, key, equals, _BREAK)
            sample, fields = samples[count + fields], fields + 1
            sample.value, sample.start, sample.end = _short_value(text, equals + 1, at), equals + 1, at
            digits = equals + 1 + (text[at] == _I and text[equals + 1] == _MINUS)
            at += (text[at] == _I or text[at] == _U) and _digits(text, digits, 19) == at
        time = UNTIMED if fields == 1 else _NO  # Without a time, a field that is named twice would count twice.
        if at != _NO and text[at] == _SPACE:
            stamp, at = at + 1, _digits(text, at + 1, 19)
            time = _time(text, stamp, at, units, latest)
        if at == _NO or time == _NO or text[at + (text[at] == _RETURN)] != _BREAK:
            break
        for _ in range(fields):
            samples[count].time, count = time, count + 1
        start, length = at + (text[at] == _RETURN) + 1, written
    return start, length, count


class PlainLines:
    """Of one body. `units` has, in rising order, the size below which a stamp is in a unit, and its nanoseconds."""

    def __init__(self, text: str, units: list[tuple[int, int]], latest: int) -> None:
        self._text = text
        self._codes = np.frombuffer((text + "\n").encode(_ENCODING), np.uint32)  # Every scan ends at a line break.
        self._units, self._latest = np.array(units, np.int64), latest
        self._out, self._samples = np.empty(_CHARACTERS_AT_ONCE, np.uint32), np.empty(_SAMPLES_AT_ONCE, _SAMPLE)

    def cut(self, start: int) -> Cut | None:
        """Some of those that begin here, if any do."""
        end, length, count = _cut(self._codes, start, self._units, self._latest, self._out, self._samples)
        if not count:
            return None
        samples, keys = self._samples[:count], str(self._out[: length - 1].data, _ENCODING).split("\n")
        values = samples["value"].copy()
        if len(long := samples[is_long := np.isnan(values)]):
            spans = zip(long["start"].tolist(), long["end"].tolist(), strict=True)
            values[is_long] = [float(self._text[first:last]) for first, last in spans]
        return Cut(min(end, len(self._text)), keys, values, samples["time"].copy())
