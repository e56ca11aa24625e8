"""InfluxDB's line protocol: `measurement,tag=value field=1.5,other=2i 1700000000000000000`."""

import math
import re

from service.ingest.samples import KnownSeries, LabelSet, Samples, Series, escape_name

NANOSECONDS = {"ns": 1, "n": 1, "us": 10**3, "u": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}
_SIZES = ((5 * 10**9, "s"), (5 * 10**12, "ms"), (5 * 10**15, "us"))  # as InfluxDB 3 tells units apart

# A backslash escapes only the characters that would end the word; before any other it is itself.
_WORD = r"(?:\\[, =]|[^, =\n])++"
_TAG_VALUE = r"(?:\\[, =]|[^, \n])++"
_VALUE = r'"(?:\\.|[^"\\])*+"|[^,"\s]++'
_LINE = re.compile(
    rf"[ \t]*+(?P<series>(?P<measurement>(?:\\[, ]|[^, \n])++)(?P<tags>(?:,{_WORD}={_TAG_VALUE})*+))"
    rf" ++(?P<fields>{_WORD}=(?:{_VALUE})(?:,{_WORD}=(?:{_VALUE}))*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)",
    re.DOTALL,
)
_PLAIN_KEY = r'[^, =\n\\"]{1,200}+'
_PLAIN_NUMBER = r"-?+[0-9]{1,19}+(?:i|(?:\.[0-9]{1,30}+)?+(?:e[-+]?+[0-9]{1,2}+)?+)|[0-9]{1,20}+u"
_PLAIN_LINE = re.compile(
    rf"([^ ]{{1,4000}}+)(?<!\\) ({_PLAIN_KEY})=({_PLAIN_NUMBER})((?:,{_PLAIN_KEY}=(?:{_PLAIN_NUMBER})){{0,1000}}+)"
    r"(?: ([0-9]{1,19}+))?+\r?+(?:\n|\Z)"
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


class _Fields(dict[str, Series]):
    """The series of one measurement and its tags, by field."""

    def __init__(self, line: re.Match[str]) -> None:
        self.measurement = escape_name(_unescaped(line["measurement"]))
        self._tags = LabelSet({_unescaped(key): _unescaped(value) for key, value in _TAG.findall(line["tags"])})

    def __missing__(self, key: str) -> Series:
        # The last bare dot parts the measurement from the field.
        field = key if key.isidentifier() else escape_name(_unescaped(key)).replace(".", "\\.")
        self[key] = series = self._tags.series(f"{self.measurement}.{field}")
        _known.make_room(len(series.metric))
        return series


_known: KnownSeries[str, _Fields] = KnownSeries()


def parse_lines(body: bytes, samples: Samples, precision: str = "ns") -> None:
    """Add a sample for each field. A bad line is refused whole, and alone."""
    text = body.decode("utf-8-sig", errors="replace")
    position = counted_to = vain_searches = 0
    number = 1
    while True:
        position = _add_plain_lines(text, position, precision, samples)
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


def _add_plain_lines(text: str, position: int, precision: str, samples: Samples) -> int:
    """Takes lines of known series that hold only numbers, which can have no fault. Returns where they end."""
    add, last_stamp, time = samples.add, None, None
    for line in iter(_PLAIN_LINE.scanner(text, position).match, None):  # type: ignore[attr-defined]
        spelled, key, value, others, stamp = line.groups()
        if (fields := _known.get(spelled)) is None:
            return int(line.start())
        if stamp != last_stamp:
            last_stamp, time = stamp, _time(stamp, precision)
            if time is not None and samples.time_fault(time):
                return int(line.start())
        if others:
            others = dict(field.split("=") for field in others[1:].split(","))
            for other, number in ({key: value} | others).items():
                add(fields[other], time, float(number.rstrip("iu")))
        else:
            add(fields[key], time, float(value.rstrip("iu")))
        position = line.end()
    return position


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
    if (fields := _known.get(spelled := line["series"])) is None:
        if len((fields := _Fields(line)).measurement) > 1000:
            return "the measurement is longer than 1,000 characters"
        _known.make_room(len(spelled))
        _known[spelled] = fields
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
        samples.add(fields[key], time, sample)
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
