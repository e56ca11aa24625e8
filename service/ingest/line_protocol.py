"""InfluxDB's line protocol: `measurement,tag=value field=1.5,other=2i 1700000000000000000`."""

import math
import re

from service.ingest.samples import LabelSet, Samples, escape_name

NANOSECONDS = {"ns": 1, "n": 1, "us": 10**3, "u": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}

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
_TAG = re.compile(rf",({_WORD})=({_TAG_VALUE})")
_FIELD = re.compile(rf"({_WORD})=({_VALUE})", re.DOTALL)
_BLANKS = re.compile(r"(?:\s++|#[^\n]*+)*+")
_ESCAPE = re.compile(r"\\([, =])")
_INTEGER = re.compile(r"-?[0-9]{1,19}i|[0-9]{1,20}u")
_FLOAT = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), 1) | dict.fromkeys(
    ("f", "F", "false", "False", "FALSE"), 0
)
_MAX_LINE = 1 << 18
_MAX_VAIN_SEARCHES = 100


def parse_lines(body: bytes, samples: Samples, precision: str = "ns") -> None:
    """Add a sample for each field that is a number or a boolean. A bad line is refused whole, and alone."""
    text = body.decode("utf-8-sig", errors="replace")
    known: dict[str, tuple[str, LabelSet]] = {}
    position = counted_to = vain_searches = 0
    number = 1
    while (blanks := _BLANKS.match(text, position)) and (start := blanks.end()) < len(text):
        number, counted_to = number + text.count("\n", counted_to, start), start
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
            if line["series"] not in known:
                known[line["series"]] = _series(line)
            fault = _add(line, *known[line["series"]], NANOSECONDS[precision], samples)
        if fault:
            samples.count(1)
            samples.refuse(f"line {number} ({text[start : min(position, start + 60)].strip()!r}): {fault}")


def _series(line: re.Match[str]) -> tuple[str, LabelSet]:
    tags = {_unescaped(key): _unescaped(value) for key, value in _TAG.findall(line["tags"])}
    return escape_name(_unescaped(line["measurement"])), LabelSet(tags)


def _unescaped(word: str) -> str:
    return _ESCAPE.sub(r"\1", word) if "\\" in word else word


def _add(line: re.Match[str], measurement: str, tags: LabelSet, unit: int, samples: Samples) -> str | None:
    """Returns the fault, if there is one."""
    if len(measurement) > 1000:
        return "the measurement is longer than 1,000 characters"
    time = None if line["time"] is None else int(line["time"]) * unit // 1000
    if time is not None and (fault := samples.time_fault(time)):
        return f"{fault}; check the precision"
    values: dict[str, float] = {}
    fields = _FIELD.findall(line["fields"])
    for key, text in fields:
        if _FLOAT.fullmatch(text) and math.isfinite(value := float(text)):
            values[key] = value
        elif _INTEGER.fullmatch(text):
            values[key] = float(text[:-1])
        elif text in _BOOLEANS:
            values[key] = float(_BOOLEANS[text])
        elif text[0] != '"':
            samples.count(len(fields))
            return f"{text[:30]!r} is not a finite number, a boolean or a quoted string"
    samples.count(len(fields) - len(values))
    for key, value in values.items():
        # The last bare dot parts the measurement from the field.
        field = key if key.isidentifier() else escape_name(_unescaped(key)).replace(".", "\\.")
        samples.add(tags.stream_name(f"{measurement}.{field}"), tags.labels, time, value)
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
