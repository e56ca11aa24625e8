"""stored_v1.jsonl holds the commands that rebuild what format 1 wrote. It is never regenerated."""

import json
from pathlib import Path

import pytest
from standardwebhooks import Webhook

from service.webhooks.subscriptions import SUBSCRIPTIONS
from tests.support.events import emit, follow
from tests.support.webhooks import Hook


@pytest.fixture
def receiver(redis_server, receive):
    receiver = receive()
    for line in Path(__file__).with_name("stored_v1.jsonl").read_text().splitlines():
        redis_server.client.execute_command(*json.loads(line.replace("RECEIVER", receiver.url)))
    return receiver


def test_format_1_is_read_and_its_queue_goes_on(receiver, serve):
    api, types = serve().api, ["alarm.raised", "stream.silent", "stream.resumed"]
    assert api.get("/v1/webhooks/wh_1").json()["streams"] == "pump-*"
    _, silent, alarm = api.get("/v1/webhooks/wh_1/deliveries").json()["items"]
    assert (alarm["status"], silent["attempts"][0]["response"]) == ("delivered", "busy")
    with follow(api, after="0") as feed:
        assert [event["type"] for event in feed.take(3)] == types

    api.post("/v1/webhooks/wh_1/replay", json={"status": "pending"})
    assert [Webhook("A" * 32).verify(each.body, each.headers)["type"] for each in receiver.wait(2)] == types[1:]


def test_a_newer_format_is_refused_by_name_and_left_as_it_is(receiver, serve, redis_server):
    newer = redis_server.client.hget(SUBSCRIPTIONS, "wh_1").replace(b'"version":1', b'"version":3')
    redis_server.client.hset(SUBSCRIPTIONS, "wh_1", newer)
    reply = serve().api.patch("/v1/webhooks/wh_1", json={"enabled": False})
    assert reply.status_code == 503 and "format 3" in reply.json()["detail"]
    assert redis_server.client.hget(SUBSCRIPTIONS, "wh_1") == newer


def test_a_damaged_webhook_harms_no_other_and_can_be_deleted(serve, redis_server, receive):
    redis_server.client.hset(SUBSCRIPTIONS, "wh_1", b"\xff{")
    api = serve().api
    hook = Hook(api, receive().url)
    emit(redis_server.client)
    hook.wait("delivered")
    assert "damaged" in api.get("/v1/webhooks/wh_1").json()["detail"]
    assert api.delete("/v1/webhooks/wh_1").status_code == 204
