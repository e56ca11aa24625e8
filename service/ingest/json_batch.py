"""Reads a batch from JSON."""

import json
from typing import Any

import msgspec

from service.common.problems import Problem
from service.common.times import parse_time, parse_times
from service.engine.batch import Batch, key_digest

_MOST_CONTAINERS = 1_200_000
_FIELDS = frozenset({"values", "value", "timestamps", "timestamp", "notify", "id"})
_decode = msgspec.json.Decoder().decode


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
