"""What each kind of receiver is sent, and how fast."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from service.events.models import Message
from service.webhooks.models import Format

_SLACK_TEXT_LIMIT = 3000
# Longer than Alertmanager's default group_interval of 5 minutes, or an alert could end before anyone is told.
_CHANGE_FIRES_FOR = timedelta(minutes=15)
_SILENCE_FIRES_FOR = timedelta(days=1)


def standard(message: Message, now: datetime) -> bytes:
    return message.model_dump_json().encode()


def slack(message: Message, now: datetime) -> bytes:
    sentence = _escape_for_slack(message.summary)
    if len(sentence) > _SLACK_TEXT_LIMIT:
        sentence = re.sub(r"&\w*$", "", sentence[: _SLACK_TEXT_LIMIT - 1]) + "…"
    link = f"<{_escape_for_slack(message.link)}|{'Open the chart' if message.stream else 'Open the dashboard'}>"
    # Slack has no escape for *, _ and `, so the sentence is shown from a plain-text block. `text` is the notification.
    blocks = [
        {"type": "section", "text": {"type": "plain_text", "text": sentence, "emoji": False}},
        {"type": "context", "elements": [{"type": "mrkdwn", "text": link, "verbatim": True}]},
    ]
    return json.dumps({"text": f"{sentence} {link}", "blocks": blocks, "unfurl_links": False}).encode()


def _escape_for_slack(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def alertmanager(message: Message, now: datetime) -> bytes:
    """An alert is known by its labels: each alarm is one of its own, and `stream.resumed` ends the silent one."""
    if message.type == "alarm.raised":
        own = {"alertname": "DriftwireChange", "alarm_id": message.id}
        own |= {name: message.data.get(name) or "" for name in ("kind", "direction")}
        own["routine"] = "true" if message.data.get("routine") else "false"
        lasts = _CHANGE_FIRES_FOR
    elif message.type in ("stream.silent", "stream.resumed"):
        own = {"alertname": "DriftwireSilent"}
        lasts = _SILENCE_FIRES_FOR if message.type == "stream.silent" else timedelta(0)
    else:
        own, lasts = {"alertname": "DriftwireTest", "test_id": message.id}, _CHANGE_FIRES_FOR
    labels = own | {"stream": message.stream or ""}
    for name, value in sorted(message.labels.items()):
        labels[_label_name(name, labels)] = value
    alert = {
        "labels": {name: value for name, value in labels.items() if value},
        "annotations": {"summary": message.summary, "time": message.data.get("time") or message.timestamp},
        # The time of sending, not of the data: an alert that had already ended on arrival would tell no one.
        "startsAt": now.isoformat(),
        "endsAt": (now + lasts).isoformat(),
        "generatorURL": message.link,
    }
    return json.dumps([alert]).encode()


def _label_name(name: str, taken: dict[str, str]) -> str:
    """One invalid name would get the whole alert refused. Clashes are renamed as Prometheus renames them."""
    name = re.sub(r"^(?![A-Za-z_])|\W", "_", name, flags=re.ASCII)
    while name in taken:
        name = f"exported_{name}"
    return name


@dataclass(frozen=True)
class ReceiverKind:
    body: Callable[[Message, datetime], bytes]
    concurrency: int = 8  # Requests at a time to one webhook, over all replicas.
    pause: float = 0  # Seconds after each request.
    default_path: str = "/"


FORMATS: dict[Format, ReceiverKind] = {
    "standard": ReceiverKind(standard),
    "slack": ReceiverKind(slack, concurrency=1, pause=1),  # Slack allows one message a second.
    "alertmanager": ReceiverKind(alertmanager, default_path="/api/v2/alerts"),
}
