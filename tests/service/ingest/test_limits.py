import gzip
import json
import socket
from contextlib import ExitStack

import pytest
from websockets.sync.client import connect

from service.common.problems import Problem
from service.engine.batch import Batch
from tests.support.redis_server import RedisServer
from tests.support.series import levels, ok, path, send, status, stored_alarms
from tests.support.server import Server
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def server():
    limits = {"max_body_bytes": 100_000, "max_batch_length": 2000, "alarms_per_stream": 2, "idempotency_keys": 3}
    queues = {"max_queued_batches": 5, "max_queued_values": 100, "cache_bytes": 300_000}
    with RedisServer() as redis, Server(redis_url=redis.url, **limits, **queues) as running:
        yield running


@pytest.mark.parametrize("route", [path("big", "observations"), "/v1/observations"])
def test_body_size_however_the_body_comes(api, route):
    body = b"[1" + b" " * 100_000 + b"]"
    assert "MAX_BODY_BYTES" in ok(api.post(route, content=body), 413)["detail"]
    ok(api.post(route, content=iter([body[:60_000], body[60_000:]])), 413)
    ok(api.post(route, content=gzip.compress(body), headers={"Content-Encoding": "gzip"}), 413)


def test_large_bodies_that_arrive_slowly_cannot_fill_the_memory(server):
    def begin(stack):
        connection = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=60))
        head = f"POST {path('slow', 'observations')} HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n"
        connection.sendall(f"{head}Expect: 100-continue\r\n\r\n".encode())
        connection.recv(1000)
        connection.sendall(b"1\r\n[\r\n")
        send(server.api, "small", [1])
        connection.sendall(b"%x\r\n%s\r\n" % (90_000, b" " * 90_000))

    def large():
        return server.api.post(path("large", "observations"), content=b"[1" + b" " * 90_000 + b"]").status_code

    with ExitStack() as stack:
        for _ in range(4):
            begin(stack)
        eventually(lambda: large() == 503)
        send(server.api, "small", [1])
    eventually(lambda: large() == 200)


def test_a_socket_waits_where_a_request_would_be_refused(server):
    with connect(server.ws_url + path("patient", "ws"), max_queue=None, proxy=None) as connection:
        for _ in range(100):
            connection.send("1.5")
        assert [json.loads(connection.recv(60)).get("next_index") for _ in range(100)] == list(range(1, 101))


def test_batch_length(api):
    assert send(api, "long", [0] * 2000)["accepted"] == 2000
    assert "2,000" in ok(api.post(path("long", "observations"), json=[0] * 2001), 413)["detail"]


def test_nesting_in_settings(api):
    response = api.put(path("deep"), content="[" * 50_000, headers={"Content-Type": "application/json"})
    assert response.status_code in (400, 422)


def test_only_the_newest_alarms_are_kept(api):
    raised = send(api, "many-alarms", levels(0, 6, 0, 6, 0))["alarms"]
    assert len(raised) == 4
    assert stored_alarms(api, "many-alarms") == raised[-2:]
    ok(api.get(f"/v1/alarms/{raised[0]['id']}"), 404)


def test_only_the_newest_keys_are_kept(api):
    for key in "abcd":
        send(api, "keys", [1], key=key)
    assert [send(api, "keys", [1], key=key)["next_index"] for key in "bda"] == [2, 4, 5]


@pytest.mark.parametrize(("length", "admitted"), [(1, 5), (40, 2)])
def test_overload_is_a_503_and_passes(server, length, admitted):
    name = f"flooded-{length}"

    async def flood():
        futures = [server.app.state.streams.ingest(name, Batch([1.0] * length)) for _ in range(admitted)]
        with pytest.raises(Problem) as refusal:
            server.app.state.streams.ingest(name, Batch([1.0] * length))
        assert [(await future).accepted for future in futures] == [length] * admitted
        return refusal.value.response()

    response = server.run(flood())
    assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
    assert send(server.api, name, [1])["next_index"] == length * admitted + 1


def test_the_cache_stays_within_its_limit(server):
    for _ in range(2):
        for number in range(20):
            send(server.api, f"cached-{number}", [1])
    assert 0 < server.app.state.streams.cached_bytes <= 300_000
    assert status(server.api, "cached-0")["next_index"] == 2


def test_the_number_of_streams(serve):
    api = serve(max_streams=3).api
    reply = ok(api.post("/v1/observations", json={"streams": {name: [1] for name in "abcde"}}))
    assert sorted(result.get("status", 200) for result in reply["streams"].values()) == [200, 200, 200, 409, 409]
    assert "MAX_STREAMS" in ok(api.put(path("f"), json={}), 409)["detail"]
    send(api, "a", [2])
    ok(api.delete(path("a")), 204)
    send(api, "f", [1])


def test_loaded_history_clears_no_open_alarm_even_by_crowding_it_out(api):
    (alarm,) = send(api, "backfilled", levels(0, 6))["alarms"]
    assert len(send(api, "backfilled", levels(20, 50, 100, 200), notify=False)["alarms"]) > 2
    assert status(api, "backfilled")["open_alarm"] == alarm["id"]
    ok(api.post(f"/v1/alarms/{alarm['id']}/ack"))
    assert not status(api, "backfilled")["alarming"]


def test_the_labels_that_alarms_repeat_are_bounded(api, monkeypatch):
    monkeypatch.setattr("service.engine.examine._MOST_LABEL_BYTES", 2500)
    monkeypatch.setattr("service.engine.batch._LABEL_BYTES_OF_A_REQUEST", 2500)
    ok(api.put("/v1/rules/heavy", json={"streams": "heavy-*", "labels": {"note": "x" * 1000}}))
    refusal = ok(api.post(path("heavy-0", "observations"), json=levels(0, 6, 0, 6)), 413)
    assert "more than 2 alarms" in refusal["detail"]
    body = {"streams": {f"heavy-{number}": levels(0, 6) for number in range(3)}}
    results = ok(api.post("/v1/observations", json=body))["streams"]
    assert sorted(result.get("status", 200) for result in results.values()) == [200, 200, 503]
