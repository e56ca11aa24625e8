"""InfluxDB's line protocol: `measurement,tag=value field=1.5,other=2i 1700000000000000000`."""

import math
import re
from functools import lru_cache
from typing import Any

from service.ingest.plain_lines import PlainLines
from service.ingest.samples import KnownSeries, LabelSet, Samples, Series, escape_name

NANOSECONDS = {"ns": 1, "n": 1, "us": 10**3, "u": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}
_SIZES = ((5 * 10**9, "s"), (5 * 10**12, "ms"), (5 * 10**15, "us"))  # as InfluxDB 3 tells units apart

# A backslash escapes only the characters that would end the word; before any other it is itself.
_WORD = r"(?:\\[, =]|[^, =\n])++"
_TAG_VALUE = r"(?:\\[, =]|[^, \n])++"
_VALUE = r'"(?:\\.|[^"\\])*+"|[^,"\s]++'
_SERIES = re.compile(rf"(?P<measurement>(?:\\[, ]|[^, \n])++)(?P<tags>(?:,{_WORD}={_TAG_VALUE})*+)")
_LINE = re.compile(
    rf"[ \t]*+(?P<series>{_SERIES.pattern})"
    rf" ++(?P<fields>{_WORD}=(?:{_VALUE})(?:,{_WORD}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)",
    re.DOTALL,
)
_TAG = re.compile(rf",({_WORD})=({_TAG_VALUE})")
_FIELD = re.compile(rf"({_WORD})=({_VALUE})", re.DOTALL)
_BLANKS = re.compile(r"(?:\s++|#[^\n]*+)*+")
_ESCAPE = re.compile(r"\\([, =])")
_STRING_ESCAPE = re.compile(r'\\(["\\])')
_INTEGER = re.compile(r"-?[0-9]{1,19}i|[0-9]{1,20}u")
_FLOAT = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), 1) | dict.fromkeys(
    ("f", "F", "false", "False", "FALSE"), 0
)
_MAX_LINE = 1 << 18
_MAX_VAIN_SEARCHES = 100
_LONGEST_KNOWN = 4000  # Each field's key repeats the tags.


class _Known(KnownSeries[str, Series]):
    """By measurement and tags as spelled, a space, and the field."""

    def __missing__(self, key: str) -> Series:
        spelled = _SERIES.match(key)[0]  # type: ignore[index]
        series = _series(spelled, key[len(spelled) + 1 :])
        self.make_room(len(key))
        self[key] = series
        return series


_known = _Known()


@lru_cache(maxsize=16)
def _measurement_and_tags(spelled: str) -> tuple[str, LabelSet]:
    found: Any = _SERIES.match(spelled)
    tags = {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(found["tags"])}
    return escape_name(_unescaped(found["measurement"])), LabelSet(tags)


def _series(spelled: str, key: str) -> Series:
    measurement, tags = _measurement_and_tags(spelled)
    # The last bare dot parts the measurement from the field.
    field = key if key.isidentifier() else escape_name(_unescaped(key)).replace(".", "\\.")
    return tags.series(f"{measurement}.{field}")


def parse_lines(body: bytes, samples: Samples, precision: str = "ns") -> None:
    """Add a sample for each field. A bad line is refused whole, and alone."""
    text = body.decode("utf-8-sig", errors="replace")
    position = counted_to = vain_searches = 0
    number = 1
    units = [*_SIZES, (0, "ns")] if precision == "auto" else [(0, precision)]
    plain = PlainLines(text, [(size, NANOSECONDS[unit]) for size, unit in units], samples.latest)
    while True:
        while cut := plain.cut(position):
            samples.extend(list(map(_known.__getitem__, cut.keys)), cut.times, cut.values)
            position = cut.end
        if not (blanks := _BLANKS.match(text, position)) or (start := blanks.end()) == len(text):
            return
        position = text.find("\n", start) + 1 or len(text)
        line = _LINE.match(text, start, position) if position - start <= _MAX_LINE else None
        # A string can hold line breaks. Looking for its end is bounded, or unclosed quotes would cost n² steps.
        if line is None and vain_searches < _MAX_VAIN_SEARCHES and text.find('="', start, position) >= 0:
            end = len(text) if len(text) - start <= _MAX_LINE else text.rfind("\n", start, start + _MAX_LINE) + 1
            line = _LINE.match(text, start, end)
            vain_searches += line is None
        fault: str | None
        if line is None:
            too_long = position - start > _MAX_LINE
            fault = f"it is longer than {_MAX_LINE:,} characters" if too_long else _diagnosis(text[start:position])
        else:
            position = line.end()
            fault = _add(line, precision, samples)
        if fault:
            number, counted_to = number + text.count("\n", counted_to, start), start
            samples.count(1)
            samples.refuse(f"line {number} ({text[start : min(position, start + 60)].strip()!r}): {fault}")


def _unescaped(word: str) -> str:
    return _ESCAPE.sub(r"\1", word) if "\\" in word else word


def _time(stamp: str | None, precision: str) -> int | None:
    if stamp is None:
        return None
    if precision == "auto":
        precision = next((unit for size, unit in _SIZES if abs(int(stamp)) < size), "ns")
    return int(stamp) * NANOSECONDS[precision] // 1000


def _add(line: re.Match[str], precision: str, samples: Samples) -> str | None:
    """Returns the fault, if there is one."""
    spelled, measurement = line["series"], line["measurement"]
    if len(measurement) > 100 and len(escape_name(_unescaped(measurement))) > 1000:
        return "the measurement is longer than 1,000 characters"
    time = _time(line["time"], precision)
    if time is not None and (fault := samples.time_fault(time)):
        return f"{fault}; check the precision"
    values: dict[str, float | str] = {}
    pairs = _FIELD.findall(line["fields"])
    for key, text in pairs:
        if _FLOAT.fullmatch(text) and math.isfinite(value := float(text)):
            values[key] = value
        elif _INTEGER.fullmatch(text):
            values[key] = float(text[:-1])
        elif text in _BOOLEANS:
            values[key] = float(_BOOLEANS[text])
        elif text[0] == '"':
            values[key] = _STRING_ESCAPE.sub(r"\1", text[1:-1])
        else:
            samples.count(len(pairs))
            return f"{text[:30]!r} is not a finite number, a boolean or a quoted string"
    samples.count(len(pairs) - len(values))
    for key, sample in values.items():
        samples.add(
            _known[f"{spelled} {key}"] if len(spelled) <= _LONGEST_KNOWN else _series(spelled, key), time, sample
        )
    return None


def _diagnosis(line: str) -> str:
    parts = re.split(r"(?<!\\) +", re.sub(r'="(?:\\.|[^"\\])*+"', "=0", line.strip()), maxsplit=3)
    if len(parts) < 2 or "=" not in parts[1]:
        return "it has no field"
    if '="' in parts[1]:
        return "a quote is not closed"
    if len(parts) > 2 and not re.fullmatch(r"-?[0-9]{1,19}", parts[2]):
        return "the time is not an integer, or a space is not escaped"
    return "it is not of the form measurement,tag=value field=value time"
