import json
from datetime import datetime

import pytest

KEY = "0123456789abcdef" * 2


class PagerDuty:
    """A stand-in that keeps to the rules of "Send an Alert Event" in PagerDuty's documentation of the Events API v2."""

    def __init__(self):
        self.open, self.pages = {}, []

    def __call__(self, received):
        event = received.json
        if event["routing_key"] != KEY:
            return 400, {}, json.dumps({"errors": [f"Invalid routing key {event['routing_key']}"]}).encode()
        assert received.path == "/v2/enqueue" and len(received.body) <= 512_000 and len(event["dedup_key"]) <= 255
        if event["event_action"] == "resolve":
            self.open.pop(event["dedup_key"], None)
            return 202
        payload = event["payload"]
        assert event["event_action"] == "trigger" and all(link["href"] for link in event["links"])
        assert (
            0 < len(payload["summary"]) <= 1024 and payload["source"] and datetime.fromisoformat(payload["timestamp"])
        )
        assert payload["severity"] in ("critical", "error", "warning", "info")
        if event["dedup_key"] not in self.open:
            self.pages.append(payload["summary"])
        self.open[event["dedup_key"]] = payload["severity"]
        return 202


@pytest.fixture
def pagerduty(shared, receive):
    service = PagerDuty()
    url = receive(service).url.removesuffix("/hook")
    service.hook = lambda routing_key=KEY, **more: shared.hook(url, format="pagerduty", routing_key=routing_key, **more)
    return service


def test_an_incident_is_one_page_that_resolves(shared, pagerduty):
    hook = pagerduty.hook()
    shared.emit(incident="inc_pump-7_1")
    shared.incident("opened", summary="é" * 2000)
    shared.incident("escalated", severity="critical")
    shared.emit("t" * 300, "stream.silent")
    shared.settle(hook)
    assert (len(pagerduty.pages), pagerduty.open["inc_pump-7_1"]) == (2, "critical")
    shared.incident("resolved", notify=False)
    shared.emit("t" * 300, "stream.deleted", notify=False)
    assert shared.api.post(f"{hook.path}/test").json()["status"] == "delivered"
    shared.settle(hook)
    assert (len(pagerduty.pages), pagerduty.open) == (3, {})


def test_a_group_is_one_page_that_resolves_with_its_last_member(shared, pagerduty):
    hook = pagerduty.hook(group_wait="100ms")

    def open_after(step, streams):
        with shared.redis.pipeline() as at_once:
            for stream in streams:
                shared.incident(step, stream, redis=at_once)
            at_once.execute()
        shared.settle(hook)
        return len(pagerduty.open)

    steps = [("opened", "abc"), ("opened", "d"), ("escalated", "ad"), ("resolved", "ab"), ("resolved", "d")]
    assert [open_after(*step) for step in steps] == [1, 2, 2, 2, 1]
    shared.api.patch(hook.path, json={"group_wait": 0}).raise_for_status()
    assert open_after("resolved", "c") == 0
    assert pagerduty.pages[0].startswith("3 streams rose") and pagerduty.pages[1:] == ["d opened"]


def test_a_refusal_is_final_and_does_not_show_the_key(shared, pagerduty):
    hook = pagerduty.hook(routing_key="a-wrong-key")
    shared.incident("opened")
    (attempt,) = hook.wait("failed")[0]["attempts"]
    assert attempt["response"] == '{"errors": ["Invalid routing key ***"]}'
    assert "a-wrong-key" not in shared.api.get("/v1/webhooks").text
