import threading

import numpy as np
from standardwebhooks import Webhook

from benchmarks.faults import delivery
from service.events.journal import JOURNAL
from service.storage import keys
from tests.support.events import emit, follow, relayed
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

STEP = (np.random.default_rng(1).normal(size=600) + np.repeat([0, 5], 300)).tolist()


def test_a_step_reaches_the_webhook_and_loaded_history_does_not(serve, redis_server, receive):
    api, receiver = serve().api, receive()
    hook = Hook(api, receiver.url)
    assert api.post("/v1/streams/past/observations", json={"values": STEP, "notify": False}).json()["alarms"]
    (alarm,) = api.post("/v1/streams/EUR%2FUSD/observations", json=STEP).json()["alarms"]

    (received,) = receiver.wait()
    message = Webhook(hook.secret).verify(received.body, received.headers)
    assert (received.id, message["summary"], message["data"]) == (alarm["id"], alarm["summary"], alarm)
    eventually(lambda: relayed(redis_server.client))
    assert [delivery["id"] for delivery in hook.deliveries()] == [alarm["id"]]


def test_eighty_streams_that_fail_and_recover_together_are_one_message_each_way(shared, receive):
    receiver, values = (
        receive(),
        np.random.default_rng(1).normal(size=(80, 500)) + np.repeat([0, 20, 0], [300, 25, 175]),
    )
    hook = shared.hook(receiver.url, events=["incident.opened", "incident.resolved"], min_severity="critical")
    for part in (values[:, :325], values[:, 325:]):
        shared.api.patch(hook.path, json={"group_wait": "1h"}).raise_for_status()
        streams = {f"fleet-{number}": {"values": each} for number, each in enumerate(part.tolist())}
        shared.api.post("/v1/observations", json={"streams": streams}).raise_for_status()
        shared.relay()
        shared.api.patch(hook.path, json={"group_wait": "1ms"})
        shared.settle(hook)
    start, end = (received.json["summary"] for received in receiver.requests)
    assert start.startswith("80 streams rose at") and end.startswith("80 streams went back to normal at")


def test_each_event_is_handled_by_one_of_three_replicas(serve, redis_server, receive):
    servers, receiver, redis = [serve() for _ in range(3)], receive(), redis_server.client
    hook = Hook(servers[0].api, receiver.url)
    events = [emit(redis, f"s{number}") for number in range(100)]
    hook.wait("delivered", 100)
    eventually(lambda: relayed(redis))
    assert sorted(receiver.ids()) == sorted(events)
    assert redis.xlen(JOURNAL) == 100


def test_a_relay_killed_before_it_emptied_the_outbox_causes_no_repeat(serve, redis_server, receive):
    redis, receiver, outbox = redis_server.client, receive(), keys.outbox(keys.partition_of("pump-7"))
    first = serve()
    hook = Hook(first.api, receiver.url)
    first.stop()
    emit(redis, "pump-7")
    entries = redis.dump(outbox)

    hook.api = serve().api
    hook.wait("delivered")
    eventually(lambda: relayed(redis))
    redis.restore(outbox, 0, entries, replace=True)
    redis.publish(keys.OUTBOX_CHANNEL, keys.partition_of("pump-7"))
    eventually(lambda: relayed(redis))
    assert (hook.show()["pending"], len(receiver.requests), redis.xlen(JOURNAL)) == (0, 1, 1)


def test_a_delivery_cut_off_by_a_kill_is_sent_again_under_its_id(spawn, serve, redis_server, receive):
    doomed, receiver = spawn("--redis-url", redis_server.url, webhook_timeout=200), receive()
    receiver.answer = receiver.hang
    hook = Hook(doomed.api, receiver.url)
    event = emit(redis_server.client)
    receiver.wait()
    doomed.kill()
    receiver.released.set()
    hook.api = serve().api
    hook.wait("delivered")
    assert receiver.ids() == [event, event]


def test_a_server_that_stops_awaits_the_answer_to_a_request_in_flight(serve, redis_server, receive, monkeypatch):
    monkeypatch.setattr("service.webhooks.lane._GRACE_SECONDS", 50)
    server, receiver = serve(webhook_timeout=200), receive()
    receiver.answer = receiver.hang
    hook = Hook(server.api, receiver.url)
    emit(redis_server.client)
    receiver.wait()
    threading.Timer(1, receiver.released.set).start()
    server.stop()
    assert redis_server.client.zcard(f"driftwire:{{webhooks}}:{hook.id}:delivered") == 1


def test_an_answer_that_comes_while_redis_is_down_is_recorded_afterwards(serve, redis_server, receive):
    receiver = receive()
    receiver.answer = receiver.hang
    hook = Hook(serve(webhook_timeout=200).api, receiver.url)
    first = emit(redis_server.client)
    receiver.wait()
    redis_server.kill()
    receiver.released.set()
    redis_server.start()
    second = emit(redis_server.client)
    eventually(lambda: hook.api.get("/readyz").is_success)
    hook.wait("delivered", 2)
    assert receiver.ids() == [first, second]


def test_committed_alarms_go_out_from_a_full_redis(serve, redis_server, receive):
    api, receiver, redis = serve().api, receive(), redis_server.client
    Hook(api, receiver.url)
    with redis.pipeline() as at_once:
        event = emit(at_once)
        at_once.config_set("maxmemory", 1).execute()
    assert receiver.wait()[0].id == event
    eventually(lambda: relayed(redis))


def test_no_alarm_and_no_incidents_end_is_lost_to_failing_receivers_and_kills():
    result = delivery.run(alarms=15, kills=1, seed=1)
    assert min(result.alarms, result.incidents) >= 15 and result.requests > 4 * result.incidents
    assert (result.lost, result.under_another_id, result.ends_before_their_starts) == (0, 0, 0)
    assert not result.left_firing_in_alertmanager


def test_an_event_stays_in_its_outbox_until_the_replicas_have_its_delivery(serve, redis_server, receive):
    """This Redis has no replica, so they never do. The delivery itself need not wait."""
    first, receiver, redis = serve(), receive(), redis_server.client
    Hook(first.api, receiver.url)
    first.stop()
    serve(wait_replicas=1, wait_replicas_timeout=0.01)
    event = emit(redis)
    eventually(lambda: redis.info("commandstats").get("cmdstat_wait", {}).get("calls", 0) >= 3)
    assert receiver.wait() and receiver.ids() == [event] and not relayed(redis)


def test_a_redis_user_that_loses_its_channels_still_gets_its_webhooks_and_its_feed(serve, redis_server, receive):
    redis, receiver = redis_server.client, receive()
    api = serve().api
    redis.execute_command("ACL SETUSER default resetchannels -@dangerous")
    hook = Hook(api, receiver.url, group_wait="1ms")
    with follow(api) as feed:
        event = emit(redis, publish=False)
        assert feed.ids(1) == [hook.wait("delivered")[0]["id"]] == [event]
    assert api.delete(hook.path).status_code == 204
