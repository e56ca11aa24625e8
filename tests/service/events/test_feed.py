import socket
import tracemalloc

import pytest

from service.events.journal import JOURNAL
from service.storage import keys
from tests.support.events import emit, follow, relayed
from tests.support.waiting import eventually


def test_a_new_client_gets_what_happens_from_now_on(serve, redis_server):
    server, redis = serve(), redis_server.client
    emit(redis)
    eventually(lambda: relayed(redis))
    with follow(server.api) as feed:
        muted = emit(redis, "a\u2028b/c", notify=False)
        (event,) = feed.take(1)
    assert feed.response.headers["content-type"].startswith("text/event-stream")
    assert (event["id"], event["link"]) == (muted, f"{server.url}/#/streams/a%E2%80%A8b%2Fc")


def test_resuming_on_another_replica_misses_and_repeats_nothing(serve, redis_server):
    first, second, redis = serve().api, serve().api, redis_server.client
    with follow(first) as before_any_event:
        pass
    sent = [emit(redis, f"s{number}") for number in range(200)]
    with follow(first, {"Last-Event-ID": before_any_event.position}) as feed:
        seen = feed.ids(70)
    with follow(second, {"Last-Event-ID": feed.position}, after="0") as feed:
        seen += feed.ids(130)
        last = emit(redis)
        assert feed.ids(1) == [last]
    assert sorted(seen) == sorted(sent)


def test_filters(serve, redis_server):
    api, redis = serve().api, redis_server.client
    north = {"site": "north=1"}
    emit(redis, "office", labels=north)
    emit(redis, "plant-1", labels={"site": "south"})
    emit(redis, "plant-1", labels=north, routine=True)
    emit(redis, "plant-1", "stream.silent", labels=north)
    eventually(lambda: relayed(redis))
    wanted = emit(redis, "plant-1", labels=north)
    filters = {"stream": ["plant-*", "tank"], "label": "site=north=1", "type": "alarm.raised", "skip_routine": True}
    with follow(api, after="0", **filters) as feed:
        assert feed.ids(1) == [wanted]


def test_a_filtered_client_is_kept_alive_and_up_to_date_while_others_events_pass(serve, redis_server, monkeypatch):
    monkeypatch.setattr("service.events.feed._KEEPALIVE_SECONDS", 0.05)
    with follow(serve().api, stream="quiet") as feed:
        assert feed.block() == {"": "alive"}
        emit(redis_server.client, "busy")
        block = eventually(lambda: "id" in (block := feed.block()) and block)
    assert block == {"id": redis_server.client.xrange(JOURNAL)[0][0].decode()}


def test_a_client_is_told_when_events_are_no_longer_kept(serve, redis_server):
    api, redis = serve(feed_history=5).api, redis_server.client
    with follow(api) as feed:
        emit(redis)
        feed.take(1)
    sent = [emit(redis) for _ in range(20)]
    eventually(lambda: relayed(redis))
    assert redis.xlen(JOURNAL) == 5
    with follow(api, after=feed.position) as feed:
        gap, *kept = feed.take(6)
    assert (gap["type"], [event["id"] for event in kept]) == ("feed.gap", sent[-5:])


def test_a_flood_of_new_streams_pushes_no_alarm_out(serve, redis_server):
    api, redis = serve(feed_history=70).api, redis_server.client
    with follow(api) as start:
        emit(redis, type="stream.created")
        start.take(1)
    with redis.pipeline() as at_once:
        alarms = [emit(at_once) for _ in range(70)]
        created = [emit(at_once, type="stream.created") for _ in range(200)]
        at_once.execute()
    eventually(lambda: relayed(redis))
    with follow(api, after=start.position, type="alarm.raised") as feed:
        assert feed.ids(70) == alarms
    with follow(api, after=start.position) as feed:
        gap, *kept = feed.take(141)
    assert (gap["type"], [event["id"] for event in kept]) == ("feed.gap", alarms + created[-70:])


def test_a_position_from_before_a_restore_does_not_hide_new_events(serve, redis_server):
    with follow(serve().api, after="99999999999999-0") as feed:
        assert feed.take(1)[0]["type"] == "feed.gap"
        event = emit(redis_server.client)
        assert feed.ids(1) == [event]


@pytest.mark.parametrize("query", ["after=yesterday", "after=1-99999999999999999999", "label==north", "type=alarm"])
def test_a_bad_query_is_named(api, query):
    reply = api.get(f"/v1/events?{query}")
    assert reply.status_code == 422 and reply.json()["field"].startswith(query.partition("=")[0])


def test_feeds_are_limited_and_a_closed_one_makes_room(serve):
    server = serve(max_feeds=1)
    with follow(server.api):
        refused = server.api.get("/v1/events")
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "5")
    eventually(lambda: server.app.state.feed.clients == 0)
    with follow(server.api):
        pass


def test_a_client_that_does_not_read_holds_no_backlog_and_delays_no_other(serve, redis_server):
    server, redis = serve(), redis_server.client
    with socket.create_connection(("127.0.0.1", server.port)) as stalled, follow(server.api, stream="last") as feed:
        stalled.sendall(b"GET /v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        eventually(lambda: server.app.state.feed.clients == 2)
        tracemalloc.start()
        try:
            for _ in range(1000):
                emit(redis, padding="x" * 30_000)
            eventually(lambda: relayed(redis))
            last = emit(redis, "last")
            assert feed.ids(1) == [last]
            held = tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
    assert held < 12e6  # Of the 30 MB that it has not read.


def test_the_feed_stays_open_through_an_outage_of_redis(serve, redis_server):
    with follow(serve().api) as feed:
        redis_server.kill()
        redis_server.start()
        event = emit(redis_server.client)
        assert feed.ids(1) == [event]


def test_a_damaged_outbox_entry_holds_up_no_other(serve, redis_server):
    redis = redis_server.client
    redis.xadd(keys.outbox(keys.partition_of("pump-7")), {"event": "{"})
    event = emit(redis, "pump-7", publish=False)
    with follow(serve().api, after="0") as feed:
        assert feed.ids(1) == [event]
    eventually(lambda: relayed(redis))
