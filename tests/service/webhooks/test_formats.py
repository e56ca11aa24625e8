import json
import re
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from itertools import accumulate, pairwise

import pytest

from service.settings import Settings
from service.webhooks.formats import slack
from service.webhooks.formats.sending import Sending
from service.webhooks.notices import Notice
from service.webhooks.retries import backoff, parse_retry_after
from tests.support.receiver import answers

NOW = datetime(2026, 1, 1, tzinfo=UTC)


def slack_body(stream):
    data = {"summary": f"{stream} rose from 1 to 2"}
    event = Notice(id="e", type="alarm.raised", timestamp="", stream=stream, labels={}, notify=True, data=data)
    return json.loads(slack.body(event, Sending("https://example.com", NOW)))


def test_a_name_stays_text_in_slack():
    body = slack_body("<!channel> & <https://a|b> *x*")
    sentence = "&lt;!channel&gt; &amp; &lt;https://a|b&gt; *x* rose from 1 to 2"
    link = "https://example.com/#/streams/%3C%21channel%3E%20%26%20%3Chttps%3A%2F%2Fa%7Cb%3E%20%2Ax%2A"
    assert body["text"] == f"{sentence} <{link}|Open the chart>"
    assert body["blocks"][0]["text"] == {"type": "plain_text", "text": sentence, "emoji": False}


def test_a_long_sentence_is_cut_to_slacks_limit_between_escapes():
    text = slack_body("&" * 700)["blocks"][0]["text"]["text"]
    assert len(text) <= 3000 and re.fullmatch("(&amp;)+…", text)


@pytest.mark.parametrize(
    ("status", "answer"), [(400, b"invalid_payload"), (403, b"invalid_token"), (404, b"no_service")]
)
def test_slacks_permanent_errors_are_not_retried(shared, receive, status, answer):
    hook = shared.hook(receive(answers((status, {}, answer))).url, format="slack")
    shared.emit()
    (failed,) = hook.wait("failed")
    assert [attempt["response"] for attempt in failed["attempts"]] == [answer.decode()]


def test_by_default_waits_grow_with_jitter_and_retries_last_over_a_day():
    settings = Settings()
    waits = [backoff(failures, settings.webhook_first_retry) for failures in range(1, 2000)]
    assert all(later > earlier for earlier, later in pairwise(waits[:13]))
    assert 3600 <= min(waits[13:]) < max(waits) <= 4500
    attempts = [at for at in accumulate(waits) if at < settings.webhook_retry_for]
    assert attempts[-1] > 86_400 and len(attempts) < 100


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        (format_datetime(NOW + timedelta(seconds=90), usegmt=True), 90),
        ("Thu Jan  1 00:00:30 2026", 30),
        ("9" * 400, 86_400),
        *[(useless, None) for useless in ("", "soon", "-5", "0", "nan", "Wed, 01 Jan 2020 00:00:00 GMT")],
    ],
)
def test_retry_after(header, seconds):
    assert parse_retry_after(header, NOW) == seconds
