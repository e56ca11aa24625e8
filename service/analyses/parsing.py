"""Tells a JSON request from a file, and gathers the options. The server does this for small bodies, a child for all."""

import codecs
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json

from detectors.errors import InputError
from service.analyses.requests import Kind
from service.common.problems import invalid
from service.files.options import ReadOptions

_REPEATED = {name for name, field in ReadOptions.model_fields.items() if field.default == []}


def gather_options(kind: Kind, pairs: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """Options from a query or a form, where everything is text and an object is written as JSON."""
    options: dict[str, Any] = {}
    for name, text in pairs:
        if name in _REPEATED:
            options.setdefault(name, []).append(text)
        elif name in ReadOptions.model_fields or name == "stream":
            options[name] = text
        elif name in kind.option_names:
            options[name] = _json(text.encode(), name) if text.startswith(("{", "[")) else text
        else:
            known = ", ".join(sorted(kind.option_names | set(ReadOptions.model_fields)))
            raise InputError(f"There is no option {name!r}. The options are: {known}.", name)
    return options


def split_options(kind: Kind, fields: dict[str, Any]) -> tuple[Any, ReadOptions]:
    """The request, and how to read its file."""
    reading = {name: value for name, value in fields.items() if name in ReadOptions.model_fields}
    rest = {name: value for name, value in fields.items() if name not in reading or name in kind.request.model_fields}
    try:
        return kind.request.model_validate(rest), ReadOptions.model_validate(reading)
    except ValidationError as error:
        raise invalid(error.errors()[0]) from None


def request_fields(kind: Kind, body: bytes, content_type: str) -> dict[str, Any] | None:
    """The fields of a JSON request, or None if the body is a file, which can be JSON too.

    `curl -d` calls everything a form and `--data-binary` does the same, so the content decides.
    """
    body = body.removeprefix(codecs.BOM_UTF8)
    if not body.strip():
        return {}
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type == "application/octet-stream" or not body[:100].lstrip().startswith(b"{"):
        return None
    names = {*kind.option_names, *kind.data}
    with suppress(ValueError):
        fields = from_json(body)
        return fields if not fields or names & set(fields) else None
    # JSON Lines are no single document either, but they do not begin with the data of a request.
    if any(f'"{name}"'.encode() in body[:1000] for name in kind.data) and b"}\n{" not in body.replace(b"\r", b""):
        _json(body, "body")
    return None


def check_data(kind: Kind, request: Any) -> None:
    """A JSON request has all its data, or else names a stream."""
    given = [name for name in kind.data if getattr(request, name) is not None]
    if getattr(request, "stream", None) is not None:
        if given or getattr(request, "timestamps", None) is not None:
            raise InputError(f"Give stream or {given[0] if given else 'timestamps'}, not both.", "stream")
    elif absent := [name for name in kind.data if name not in given]:
        others = 'a file, or {"stream": name}' if "stream" in kind.option_names else "a file for each"
        raise InputError(f"{absent[0]} is missing. Send {' and '.join(kind.data)} as JSON, {others}.", absent[0])
    else:
        refuse_range(request)


def refuse_range(request: Any) -> None:
    for name in ("stream", "start", "end"):
        if getattr(request, name, None) is not None:
            raise InputError(f"{name} is for a stream's history, and cannot go with other data.", name)


def _json(text: bytes, field: str) -> Any:
    try:
        return from_json(text)
    except ValueError as error:
        raise InputError(f"The {field} is not valid JSON: {error}.", field) from None
