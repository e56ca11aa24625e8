"""One change to streams that differ: it adds to each one's labels, limits and options, in place of replacing them."""

from typing import Any

from pydantic import ValidationError

from service.common.problems import invalid
from service.storage.streams.definition import StreamSettings

_SENSITIVITIES = frozenset({"arl", "false_alarm_every", "threshold"})  # A detector takes one of them.
_MERGED = {"labels", "limits", "min_change"}


def patched(old: StreamSettings, given: dict[str, Any]) -> StreamSettings:
    """The settings to lay over `old`. `given` is the request's body, with no defaults filled in."""
    fields = dict(given)
    for name, held in old.model_dump(include=_MERGED).items():
        if held and given.get(name) is not None:
            fields[name] = held | given[name]
    options = given.get("detector")
    if options is not None and options.get("method") in (None, old.detector["method"]):
        replaced = _SENSITIVITIES if _SENSITIVITIES & options.keys() else ()
        fields["detector"] = {name: value for name, value in old.detector.items() if name not in replaced} | options
    try:
        return StreamSettings.model_validate(fields)
    except ValidationError as error:
        raise invalid(error.errors()[0]) from None
