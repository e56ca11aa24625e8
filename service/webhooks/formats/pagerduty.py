"""An event for PagerDuty's Events API v2: a start triggers an alert, and its end resolves it."""

import hashlib
import json
from typing import Any

from service.webhooks.formats.sending import Sending
from service.webhooks.notices import Notice

_SUMMARY_LIMIT = 1024
_MEMBERS_SHOWN = 100  # Keeps a body well under PagerDuty's 512 KB.


def body(notice: Notice, sending: Sending) -> bytes:
    event: dict[str, Any] = {
        "routing_key": sending.routing_key,
        "event_action": "resolve" if notice.ends else "trigger",
        "dedup_key": notice.alert or _dedup_key(notice),
    }
    if not notice.ends:
        link = notice.link(sending.base_url)
        event |= {"payload": _payload(notice), "client": "driftwire", "client_url": link}
        event["links"] = [{"href": link, "text": "Open in driftwire"}]
    return json.dumps(event, ensure_ascii=False).encode()


def _dedup_key(notice: Notice) -> str:
    if notice.members:  # Grouped under another format, before the webhook was changed.
        return notice.id
    if notice.type.startswith("incident."):
        return notice.data["id"]
    if notice.type.startswith("stream."):  # A name can be longer than a key may be.
        return f"silence_{hashlib.blake2b(str(notice.stream).encode(), digest_size=16).hexdigest()}"
    return notice.id


def _payload(notice: Notice) -> dict[str, Any]:
    summary = notice.summary
    details = notice.parts[0].data
    if len(notice.members) > 1:
        details = notice.data | {"events": [member.summary for member in notice.members[:_MEMBERS_SHOWN]]}
    return {
        "summary": summary if len(summary) <= _SUMMARY_LIMIT else summary[: _SUMMARY_LIMIT - 1] + "…",
        "source": notice.stream or "driftwire",
        "severity": notice.severity or ("warning" if notice.type == "stream.silent" else "info"),
        "timestamp": notice.timestamp,
        "class": notice.type,
        "custom_details": details | {"labels": notice.labels},
    }
