"""A batch of observations, and how it is read from a request."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import msgspec

from service.problems import Problem
from service.times import parse_time, parse_times

MAX_KEY_LENGTH = 255

_MOST_CONTAINERS = 1_200_000
_FIELDS = frozenset({"values", "value", "timestamps", "timestamp", "notify", "id"})
_decode = msgspec.json.Decoder().decode


@dataclass(slots=True)
class Batch:
    """Lists or arrays. The values are checked later, against the stream that they are for."""

    values: Any
    times: Any = None  # Unix microseconds; None means the server's clock
    notify: bool = True
    repeats_are_late: bool = False  # for sources that have one value for each time, and resend
    labels: dict[str, str] | None = None  # for a stream that this batch creates
    key: bytes | None = None  # from `key_digest`

    @property
    def size(self) -> int:
        """Numbers or labels, going by the first row."""
        values = self.values
        return len(values) * (len(values[0]) or 1 if values and type(values[0]) is list else 1)

    def fingerprint(self) -> bytes:
        """Equal for two bodies that say the same, however they are spaced."""
        try:
            return _digest(msgspec.json.encode((self.values, self.times, self.notify)), 8)
        except (UnicodeError, RecursionError):
            return b""  # Such values are refused, so no reply was ever stored under this.


def key_digest(key: Any, field: str) -> bytes:
    text = str(key) if type(key) in (str, int) else ""
    if not 0 < len(text) <= MAX_KEY_LENGTH:
        raise Problem(422, f"{field} should be an integer, or text of 1 to {MAX_KEY_LENGTH} characters.", field)
    try:
        return _digest(text.encode(), 16)
    except UnicodeError:
        raise Problem(422, f"{field} is not valid Unicode.", field) from None


def _digest(data: bytes, size: int) -> bytes:
    return hashlib.sha256(data).digest()[:size]


def parse_json(body: bytes | str) -> Any:
    # Each costs the parser twenty times its text in memory, so these are counted first.
    if len(body) > _MOST_CONTAINERS and _containers(body) > _MOST_CONTAINERS:
        raise Problem(413, f"The body has more than {_MOST_CONTAINERS:,} lists and objects. Send it in parts.", "body")
    try:
        try:
            return _decode(body)
        except msgspec.DecodeError:
            # Python's own encoder writes NaN and Infinity. The first is a missing value; the second is refused later,
            # by its position.
            return json.loads(body)
    except RecursionError:
        raise Problem(422, "The body is nested too deeply.", "body") from None
    except ValueError as error:
        raise Problem(422, f"The body is not valid JSON: {error}.", "body") from None


def _containers(body: bytes | str) -> int:
    return body.count("[") + body.count("{") if isinstance(body, str) else body.count(b"[") + body.count(b"{")


def parse_batch(document: Any) -> Batch:
    if type(document) is list:
        return Batch(document)
    if type(document) in (float, int):
        return Batch([document])
    if type(document) is not dict:
        raise Problem(422, 'The body should be an object such as {"values": [1.5, 1.7]}, or an array.', "body")
    if not document.keys() <= _FIELDS:
        unknown = min(document.keys() - _FIELDS)[:100]
        raise Problem(422, f"Unknown field {unknown!r}. A batch has values, timestamps and notify.", unknown)
    if ("value" in document) == ("values" in document):
        raise Problem(422, "Give either values, a list, or one value.", "values")
    values = document["values"] if "values" in document else [document["value"]]
    if type(values) is not list:
        raise Problem(422, "values should be a list.", "values")
    batch = Batch(values)
    if len(document) > 1:
        batch.times = _times(document, len(values))
        batch.notify = document.get("notify", True)
        if type(batch.notify) is not bool:
            raise Problem(422, "notify should be true or false.", "notify")
        if document.get("id") is not None:
            batch.key = key_digest(document["id"], "id")
    return batch


def _times(document: dict[str, Any], count: int) -> list[int] | None:
    one, many = document.get("timestamp"), document.get("timestamps")
    if one is not None:
        if many is not None or count != 1:
            raise Problem(422, "timestamp goes with one value. For several, give timestamps.", "timestamp")
        return [parse_time(one, "timestamp")]
    if many is None:
        return None
    if type(many) is not list or len(many) != count:
        raise Problem(422, f"timestamps should be a list with a time for each of the {count} values.", "timestamps")
    return parse_times(many, "timestamps")
