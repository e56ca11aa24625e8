"""A title and a plain text, which Apprise fits to the service that it sends to."""

import json
import re

from service.webhooks.formats.sending import Sending
from service.webhooks.notices import Notice

_MEMBERS_SHOWN = 10
_KINDS = {"info": "info", "warning": "warning", "critical": "failure"}  # Apprise's names, which set a message's colour.
# Chat services find mentions and links in plain text too. A space of no width inside keeps them from it.
_MARKUP = re.compile(r"@(?=(everyone|here|channel|all|room)\b)|<(?=[@!#]|at>|users/|https?:)|\](?=\()", re.IGNORECASE)


def body(notice: Notice, sending: Sending) -> bytes:
    severity = notice.severity or ("warning" if notice.type == "stream.silent" else "info")
    state = "Resolved" if notice.ends else "Test" if notice.type == "webhook.test" else severity.capitalize()
    streams = len({member.stream for member in notice.members})
    lines = [_inert(notice.summary), notice.link(sending.base_url)]
    if notice.members:
        lines += ["", *(_inert(member.summary) for member in notice.members[:_MEMBERS_SHOWN])]
    if (more := len(notice.members) - _MEMBERS_SHOWN) > 0:
        lines.append(f"and {more:,} more")
    message = {
        "title": _inert(f"{state}: {notice.stream or (f'{streams:,} streams' if streams else 'driftwire')}"),
        "body": "\n".join(lines),
        "notify_type": "success" if notice.ends else _KINDS[severity],
    }
    return json.dumps(message).encode()


def _inert(text: str) -> str:
    return _MARKUP.sub("\\g<0>\u200b", " ".join(text.split()))
