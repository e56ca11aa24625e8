from hypothesis import given, settings
from hypothesis import strategies as st
from standardwebhooks import Webhook

from service.webhooks import groups
from service.webhooks.notices import Notice
from tests.support.events import emit, relayed
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

INCIDENTS = ["incident.opened", "incident.resolved"]


def test_eighty_streams_are_one_message_each_way_for_each_site(shared, receive):
    receiver = receive()
    hook = shared.hook(receiver.url, events=INCIDENTS, group_wait="1h", group_by=["site"])
    for number in range(80):
        times = {"started": f"2026-01-01T12:0{5 if number == 7 else 6}:00Z", "ended": "2026-01-01T12:30:00Z"}
        labels = {"site": "north" if number < 50 else "south", "unit": str(number)}
        shared.incident("opened", f"s{number}", labels=labels, size=number, **times)
        shared.incident("resolved", f"s{number}", reason="recovered", **times)
    shared.relay()
    assert (hook.show()["pending"], receiver.requests) == (160, [])
    shared.api.patch(hook.path, json={"group_wait": "1ms"}).raise_for_status()
    shared.settle(hook)

    messages = [Webhook(hook.secret).verify(received.body, received.headers) for received in receiver.requests]
    start, end = (message for message in messages if message["data"]["count"] == 50)
    assert len(messages) == 4
    assert start["summary"] == "50 streams at site=north rose at 12:05 UTC. First: s7 opened. Largest: s49 opened"
    assert (start["type"], start["stream"], start["data"]["largest"]) == ("incident.opened", None, "s49")
    assert end["type"] == "incident.resolved" and " went back to normal at 12:30 UTC" in end["summary"]
    assert {event["data"]["id"] for event in end["data"]["events"]} == {f"inc_s{number}_1" for number in range(50)}


def test_a_group_survives_a_restart_and_two_replicas_send_it_once(serve, redis_server, receive):
    first, receiver, redis = serve(), receive(), redis_server.client
    hook = Hook(first.api, receiver.url, group_wait="1h")
    sent = [emit(redis, f"s{number}") for number in range(5)]
    eventually(lambda: relayed(redis))
    first.stop()
    hook.api, _ = serve().api, serve()
    sent += [emit(redis, f"s{number}") for number in range(5, 10)]
    eventually(lambda: relayed(redis))
    hook.api.patch(hook.path, json={"group_wait": "1ms"})
    (delivery,) = hook.wait("delivered")
    (received,) = receiver.requests
    assert sorted(event["id"] for event in received.json["data"]["events"]) == sorted(sent)
    assert (hook.show()["pending"], delivery["summary"]) == (0, received.json["summary"])


def test_an_event_that_is_alone_goes_out_as_it_is_and_a_full_group_at_once(shared, receive, monkeypatch):
    monkeypatch.setattr("service.webhooks.script._LARGEST_GROUP", 3)
    alone, full = receive(), receive()
    shared.hook(alone.url, group_wait=0.05, streams="s0")
    hook = shared.hook(full.url, group_wait="1d")
    sent = [shared.emit(f"s{number}") for number in range(7)]
    assert alone.wait()[0].id == sent[0]
    assert [received.json["data"]["count"] for received in full.wait(2)] == [3, 3]
    eventually(lambda: hook.show()["pending"] == 1)


def notice(kind, stream, /, id="e", **data):
    return Notice(id=id, type=kind, timestamp="2026-01-01T09:00:00Z", stream=stream, labels={}, notify=True, data=data)


@settings(max_examples=60, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from([*INCIDENTS, "incident.escalated"]), st.sampled_from("abc")), max_size=30))
def test_splitting_a_group_keeps_each_streams_order(steps):
    gathered = [notice(*step, str(number)) for number, step in enumerate(steps)]
    parts = groups.split(gathered)
    assert all(len({member.type for member in part}) == 1 for part in parts)
    for stream in "abc":
        sent = [member for part in parts for member in part if member.stream == stream]
        assert sent == [member for member in gathered if member.stream == stream]


def test_the_largest_alarm_is_the_one_furthest_from_its_own_usual():
    def alarm(stream, after, std, **more):
        regimes = {"before": {"mean": [0], "std": [std]}, "after": {"mean": [after]}, "dimensions": [0]}
        return notice(
            "alarm.raised", stream, summary=stream, **regimes, **{"kind": "level", "direction": "down"} | more
        )

    members = [alarm("a", -100, 50), alarm("b", -3, 0.1), alarm("c", None, None)]
    assert groups.combine(members, "w", []).summary == "3 streams fell at 09:00 UTC. First: a. Largest: b"
    members = [alarm("a", 1, 1, kind="spread"), alarm("a", -1, 1)]
    assert groups.combine(members, "w", []).summary == "a changed 2 times from 09:00 UTC. First and largest: a"


def test_a_message_stays_under_a_megabyte():
    gathered = groups.fitting(notice("alarm.raised", "s", padding="x" * 60_000) for _ in range(100))
    assert 500_000 < len(groups.combine(gathered, "w", []).message("").model_dump_json()) < 1_000_000
