import socket
from datetime import datetime
from itertools import pairwise

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.support.events import emit, relayed
from tests.support.receiver import answers
from tests.support.waiting import eventually
from tests.support.webhooks import Hook


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_an_event_arrives_signed_with_a_sentence_and_a_link(serve, redis_server, receive):
    server, receiver = serve(public_url="https://watch.example.com/dw/"), receive()
    hook = Hook(server.api, receiver.url.replace("//", "//ann:p%40ss@") + "?token=a%20b")
    event = emit(redis_server.client, "EUR/USD é", labels={"desk": "fx"}, index=305)

    (received,) = receiver.wait()
    message = Webhook(hook.secret).verify(received.body, received.headers)
    assert received.id == message["id"] == event
    assert (message["type"], message["labels"], message["data"]["index"]) == ("alarm.raised", {"desk": "fx"}, 305)
    assert message["summary"] == "EUR/USD é rose from 1 to 2"
    assert message["link"] == "https://watch.example.com/dw/#/streams/EUR%2FUSD%20%C3%A9"
    assert received.path == "/hook?token=a%20b"
    assert received.headers["authorization"] == "Basic YW5uOnBAc3M="
    with pytest.raises(WebhookVerificationError):
        Webhook(hook.secret).verify(received.body.replace(b"305", b"306"), received.headers)
    assert hook.wait("delivered")[0]["attempts"][0]["status_code"] == 204


def test_filters(serve, redis_server, receive):
    api, url, redis = serve().api, receive().url, redis_server.client
    filters = {
        "all": {},
        "pattern": {"streams": "plant-*"},
        "patterns": {"streams": ["office", "*-2"]},
        "label": {"labels": {"site": "no*", "team": "ops"}},
        "type": {"events": ["stream.silent"]},
        "not routine": {"skip_routine": True},
        "disabled": {"enabled": False},
    }
    hooks = {name: Hook(api, url, **fields) for name, fields in filters.items()}
    first = emit(redis, "plant-1", labels={"site": "north", "team": "ops"})
    routine = emit(redis, "plant-2", labels={"site": "north"}, routine=True)
    silent = emit(redis, "office", "stream.silent")
    emit(redis, "plant-muted", notify=False)
    eventually(lambda: relayed(redis))

    assert {name: {delivery["id"] for delivery in hook.deliveries()} for name, hook in hooks.items()} == {
        "all": {first, routine, silent},
        "pattern": {first, routine},
        "patterns": {routine, silent},
        "label": {first},
        "type": {silent},
        "not routine": {first, silent},
        "disabled": set(),
    }


def test_failures_are_retried_with_growing_waits_under_one_id(serve, redis_server, receive):
    receiver = receive(answers(500, None, (404, {}, b"no such hook"), 503, 200))
    hook = Hook(serve(webhook_first_retry=0.04).api, receiver.url)
    event = emit(redis_server.client)

    (delivery,) = hook.wait("delivered")
    assert receiver.ids() == [event] * 5
    waits = [later.time - earlier.time for earlier, later in pairwise(receiver.requests)]
    assert all(wait >= least for wait, least in zip(waits, [0.04, 0.08, 0.16, 0.32], strict=True))
    assert [attempt["status_code"] for attempt in delivery["attempts"]] == [500, None, 404, 503, 200]
    assert delivery["attempts"][2]["response"] == "no such hook"
    assert delivery["error"] is None


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_holds_back_every_request_to_that_receiver_and_no_other(serve, redis_server, receive, status):
    api = serve(webhook_first_retry=0.01).api
    busy, idle = receive(answers((status, {"Retry-After": 600}, b""))), receive()
    hook, _ = Hook(api, busy.url), Hook(api, idle.url)
    emit(redis_server.client)
    eventually(lambda: hook.show()["last_error"])
    emit(redis_server.client)
    idle.wait(2)

    for delivery in hook.wait("pending", 2):
        assert 600 <= seconds(delivery["next_attempt_at"]) - busy.requests[0].time < 700
    assert len(busy.requests) == 1


def test_a_retry_comes_once_retry_after_has_passed(serve, redis_server, receive):
    receiver = receive(answers((429, {"Retry-After": 1}, b""), 204))
    Hook(serve(webhook_first_retry=0.01).api, receiver.url)
    emit(redis_server.client)
    first, second = receiver.wait(2)
    assert second.time - first.time >= 1


def test_dead_and_hanging_receivers_delay_no_other(serve, redis_server, receive):
    api, hanging, healthy = serve(webhook_timeout=200).api, receive(), receive()
    hanging.answer = hanging.hang
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        dead = Hook(api, f"http://127.0.0.1:{unanswered.getsockname()[1]}")
        for receiver in (hanging, hanging, hanging, healthy):
            Hook(api, receiver.url)
        events = {emit(redis_server.client, f"s{number}") for number in range(30)}

        assert {received.id for received in healthy.wait(30)} == events
        assert len(hanging.wait(3 * 8)) == 3 * 8
        assert eventually(lambda: dead.show()["last_error"]) == "connection refused"


def test_a_receiver_that_is_too_slow_has_failed(serve, redis_server, receive):
    receiver = receive()
    receiver.answer = receiver.hang
    hook = Hook(serve(webhook_timeout=0.1, webhook_retry_for=0).api, receiver.url)
    emit(redis_server.client)
    assert hook.wait("failed")[0]["error"] == "no answer within 0.1 s"


def test_a_success_with_a_body_that_never_ends_is_a_success(serve, redis_server, receive):
    receiver = receive(answers((200, {"Content-Length": 10**12}, b"x" * 100_000)))
    hook = Hook(serve().api, receiver.url)
    emit(redis_server.client)
    assert hook.wait("delivered")[0]["attempt_count"] == len(receiver.requests) == 1


def test_redirects_are_not_followed(serve, redis_server, receive):
    elsewhere = receive()
    hook = Hook(serve(webhook_retry_for=0).api, receive(answers((307, {"Location": elsewhere.url}, b""))).url)
    emit(redis_server.client)
    assert hook.wait("failed")[0]["error"] == "HTTP 307; redirects are not followed"
    assert elsewhere.connections == 0


def test_410_disables_until_it_is_enabled_again(serve, redis_server, receive):
    api, receiver, redis = serve().api, receive(answers(410, 204)), redis_server.client
    hook = Hook(api, receiver.url)
    refused = emit(redis)
    hook.wait("failed")
    assert (hook.show()["enabled"], hook.show()["disabled_reason"]) == (False, "The receiver answered 410 Gone.")
    emit(redis)
    eventually(lambda: relayed(redis))
    assert api.post(f"{hook.path}/replay").status_code == 409

    assert api.patch(hook.path, json={"enabled": True}).json()["disabled_reason"] is None
    assert api.post(f"{hook.path}/replay").json() == {"replayed": 1}
    hook.wait("delivered")
    assert receiver.ids() == [refused, refused]


def test_retries_end_only_after_their_period_and_replay_starts_a_new_one(serve, redis_server, receive):
    api, receiver = serve(webhook_first_retry=0.02, webhook_retry_for=0.3).api, receive(answers(500))
    hook = Hook(api, receiver.url)
    event = emit(redis_server.client)
    (failed,) = hook.wait("failed")
    last = failed["attempts"][-1]
    assert seconds(last["time"]) + last["duration_ms"] / 1000 - seconds(failed["created_at"]) > 0.299
    assert api.post(f"{hook.path}/replay", json={"since": "2999-01-01T00:00:00Z"}).json() == {"replayed": 0}

    receiver.answer = answers(204)
    assert api.post(f"{hook.path}/deliveries/{event}/replay").status_code == 202
    assert hook.wait("delivered")[0]["attempt_count"] == failed["attempt_count"] + 1
    assert set(receiver.ids()) == {event}
    assert hook.show()["failed"] == 0


def test_waiting_deliveries_go_to_a_mended_address_when_hurried(serve, redis_server, receive):
    api, mended = serve(webhook_first_retry=600).api, receive()
    hook = Hook(api, receive(answers(500)).url)
    event = emit(redis_server.client)
    eventually(lambda: hook.show()["last_error"])
    api.patch(hook.path, json={"url": mended.url})
    assert api.post(f"{hook.path}/replay", json={"status": "pending"}).json() == {"replayed": 1}
    assert mended.wait()[0].id == event


def test_resumed_never_overtakes_silent(serve, redis_server, receive):
    redis, receiver = redis_server.client, receive(answers(500, 500, 204))
    hook = Hook(serve(webhook_first_retry=0.05).api, receiver.url)
    events = [emit(redis, type=kind) for kind in ("stream.silent", "stream.resumed", "stream.silent")]
    hook.wait("delivered", 3)
    assert receiver.ids() == [events[0], events[0], *events]
    assert not [field for field in redis.hkeys(f"driftwire:{{webhooks}}:{hook.id}:state") if b"silence" in field]


def test_the_queue_and_the_log_are_bounded_and_leave_with_their_webhook(serve, redis_server, receive):
    api, redis = serve(max_pending_deliveries=5, webhook_history=100).api, redis_server.client
    receiver = receive(answers((429, {"Retry-After": 600}, b"")))
    hook = Hook(api, receiver.url)
    events = [emit(redis) for _ in range(130)]
    eventually(lambda: relayed(redis))

    assert [delivery["id"] for delivery in hook.deliveries(status="pending")] == events[:-6:-1]
    failed = hook.deliveries(status="failed")
    assert [delivery["id"] for delivery in failed] == events[-6:-106:-1]
    assert "more than 5 deliveries were waiting" in failed[0]["error"]
    assert (hook.show()["dropped"], redis.hlen("driftwire:{webhooks}:events")) == (25, 105)

    assert api.delete(hook.path).status_code == 204
    assert redis.keys(f"*{hook.id}*") == redis.keys("*webhooks}:events") == []


def test_slack_gets_one_message_a_second_over_all_replicas(serve, redis_server, receive):
    api, _, receiver = serve().api, serve(), receive()
    Hook(api, receiver.url, format="slack")
    events = [emit(redis_server.client) for _ in range(3)]
    assert all(later.time - earlier.time >= 1 for earlier, later in pairwise(receiver.wait(3)))
    assert sorted(receiver.ids()) == sorted(events)


def test_a_sender_keeps_its_lease_while_it_awaits_a_slow_answer(serve, redis_server, receive):
    api, _, receiver, redis = serve(webhook_timeout=200).api, serve(webhook_timeout=200), receive(), redis_server.client
    receiver.answer = receiver.hang
    hook = Hook(api, receiver.url)
    event = emit(redis)
    receiver.wait()
    leases = f"driftwire:{{webhooks}}:{hook.id}:leases"
    first = redis.zscore(leases, event)
    eventually(lambda: redis.zscore(leases, event) > first)
    receiver.released.set()
    assert hook.wait("delivered")[0]["attempt_count"] == len(receiver.requests) == 1
