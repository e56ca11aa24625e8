"""A message for one of Slack's incoming webhooks."""

import json
import re

from service.webhooks.formats.sending import Sending
from service.webhooks.notices import Notice

_TEXT_LIMIT = 3000


def body(notice: Notice, sending: Sending) -> bytes:
    sentence = _escape(notice.summary)
    if len(sentence) > _TEXT_LIMIT:
        sentence = re.sub(r"&\w*$", "", sentence[: _TEXT_LIMIT - 1]) + "…"
    link = f"<{_escape(notice.link(sending.base_url))}|{'Open the chart' if notice.stream else 'Open the dashboard'}>"
    # Slack has no escape for *, _ and `, so the sentence is shown from a plain-text block. `text` is the notification.
    blocks = [
        {"type": "section", "text": {"type": "plain_text", "text": sentence, "emoji": False}},
        {"type": "context", "elements": [{"type": "mrkdwn", "text": link, "verbatim": True}]},
    ]
    return json.dumps({"text": f"{sentence} {link}", "blocks": blocks, "unfurl_links": False}).encode()


def _escape(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
