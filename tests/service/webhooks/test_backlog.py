"""What waits while a receiver is down."""

import random

from tests.support.events import emit, relayed
from tests.support.receiver import answers
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

RESTING = answers((429, {"Retry-After": 600}, b""))


def emit_many(redis, count, **data):
    with redis.pipeline(transaction=False) as pipeline:
        sent = [emit(pipeline, publish=number == count - 1, **data) for number in range(count)]
        pipeline.execute()
    eventually(lambda: relayed(redis))
    return sent


def test_a_receiver_that_is_down_is_spared_and_gets_everything_when_it_is_back(
    serve, redis_server, receive, monkeypatch
):
    """Each retry would come after ten minutes: only the probe and what follows from it can deliver these."""
    monkeypatch.setattr("service.webhooks.queue._MOST_RETRIED", 20)
    api, receiver = serve(webhook_first_retry=600).api, receive(answers(503))
    hook = Hook(api, receiver.url)
    sent = emit_many(redis_server.client, 200)
    eventually(lambda: sum(each["attempt_count"] for each in hook.deliveries()) >= 20)
    assert (len(receiver.requests) < 30, hook.show()["pending"]) == (True, 200)

    receiver.answer = answers(204)
    monkeypatch.setattr("service.webhooks.queue._PROBE_EVERY", 0)
    sent.append(emit(redis_server.client))
    assert {delivery["id"] for delivery in hook.wait("delivered", 201)} == set(sent)


def test_messages_that_a_receiver_always_refuses_do_not_block_the_others(shared, receive, monkeypatch):
    monkeypatch.setattr("service.webhooks.queue._MOST_RETRIED", 5)
    monkeypatch.setattr("service.webhooks.queue._PROBE_EVERY", 1)
    hook = shared.hook(receive(lambda received: 500 if received.json["data"].get("poison") else 204).url)
    emit_many(shared.redis, 20, poison=True)
    sent = emit_many(shared.redis, 20)
    assert {delivery["id"] for delivery in hook.wait("delivered", 20)} == set(sent)


def test_an_event_is_stored_once_and_all_that_waits_is_in_the_log(shared, receive, monkeypatch):
    monkeypatch.setattr("service.webhooks.script._CHUNK", 16)
    hooks = [shared.hook(receive(RESTING).url) for _ in range(3)]
    sent = emit_many(shared.redis, 100)
    assert shared.redis.hlen("driftwire:{webhooks}:events") == 100
    shared.api.delete(hooks[0].path).raise_for_status()

    listed, query, path = [], {"limit": 7}, hooks[1].path
    while query.get("cursor", True):
        page = shared.api.get(f"{path}/deliveries", params=query).json()
        listed, query["cursor"] = listed + page["items"], page["next"]
    assert [(each["id"], each["status"]) for each in listed] == [(event, "pending") for event in reversed(sent)]
    assert shared.api.post(f"{path}/deliveries/{sent[50]}/replay").json()["summary"] == "pump-7 rose from 1 to 2"
    assert shared.api.post(f"{path}/replay", json={"status": "pending"}).json() == {"replayed": 100}


def test_the_longest_queue_makes_room_for_bytes_and_all_is_counted(serve, redis_server, receive):
    api, redis, receiver = serve(max_pending_bytes=350_000, webhook_history=100).api, redis_server.client, receive()
    dead, healthy = Hook(api, receive(RESTING).url), Hook(api, receiver.url, labels={"site": "north"})
    emit_many(redis, 500, padding=random.Random(1).randbytes(1000).hex())
    last = emit(redis, labels={"site": "north"})
    assert healthy.wait("delivered")[0]["id"] == last
    shown = dead.show()
    assert shown["pending"] + shown["failed"] + shown["dropped"] == 501 and shown["dropped"] > 0
    assert "took more than 350000 bytes" in dead.deliveries(status="failed")[0]["error"]
    assert int(redis.hget("driftwire:{webhooks}:totals", "bytes")) <= 350_000


def test_a_damaged_event_fails_and_holds_up_no_other(shared, receive):
    receiver = receive(answers(500))
    hook = shared.hook(receiver.url)
    silent, resumed = shared.emit(type="stream.silent"), shared.emit(type="stream.resumed")
    shared.relay()
    stored = shared.redis.hget("driftwire:{webhooks}:events", silent)
    shared.redis.hset("driftwire:{webhooks}:events", silent, b"z" * len(stored))
    assert hook.wait("failed")[0]["error"] == "the stored event is damaged"
    receiver.answer = answers(204)
    assert hook.wait("delivered")[0]["id"] == resumed


def test_a_damaged_queue_costs_no_other_webhook_an_event(serve, redis_server, receive):
    api, redis, receiver = serve().api, redis_server.client, receive()
    damaged, _ = Hook(api, receiver.url), Hook(api, receiver.url)
    backlog = f"driftwire:{{webhooks}}:{damaged.id}:backlog"
    redis.set(backlog, "not a list")
    event = emit(redis)
    assert receiver.wait()[0].id == event
    redis.delete(backlog)
    assert damaged.show()["dropped"] == 1
