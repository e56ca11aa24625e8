"""The limits of docs/settings.md that no feature's own tests reach, and the ends of long connections."""

import json
import socket
import threading
from contextlib import suppress

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from service.common.bodies import Bodies
from service.common.problems import Problem
from tests.support.events import follow
from tests.support.series import history, ok, path, send, status
from tests.support.waiting import eventually

HANDSHAKE = (
    "GET {} HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


@pytest.mark.parametrize(
    ("most", "settings"),
    [
        (64, lambda n: {"dimensions": n}),
        (64, lambda n: {"labels": {str(key): "" for key in range(n)}}),
        (200, lambda n: {"labels": {"k" * n: ""}}),
        (1000, lambda n: {"labels": {"k": "v" * n}}),
        (1_000_000, lambda n: {"history": n}),
    ],
)
def test_a_streams_settings_are_taken_up_to_their_limit(api, most, settings):
    assert f"{most}" in ok(api.put(path("limited"), json=settings(most + 1)), 422)["detail"].replace(",", "")
    ok(api.put(path("limited"), json=settings(most)))
    ok(api.delete(path("limited")), 204)


def test_names_and_keys_are_taken_up_to_their_limit(api):
    send(api, "n" * 200, [1], key="k" * 255)
    ok(api.post(path("n" * 201, "observations"), json=[1]), 422)
    ok(api.post(path("n" * 200, "observations"), json=[1], headers={"Idempotency-Key": "k" * 256}), 422)


def test_streams_in_one_request(api):
    body = {"streams": dict.fromkeys(map(str, range(50_001)), 1)}
    assert "50,000" in ok(api.post("/v1/observations", json=body), 413)["detail"]
    ok(api.get(path("0")), 404)


def test_a_batch_that_would_take_too_long_is_refused_with_the_length_that_fits(api, monkeypatch):
    monkeypatch.setattr("service.engine.intake._LONGEST_BATCH_SECONDS", 0.001)
    send(api, "costly", [0])
    detail = ok(api.post(path("costly", "observations"), json=[0] * 500_000), 413)["detail"]
    fits = int(detail.split("at most ")[1].split()[0].replace(",", ""))
    assert send(api, "costly", [0] * fits)["next_index"] == 1 + fits


def test_idempotency_keys_run_out(serve):
    api = serve(idempotency_ttl="1s").api
    send(api, "a", [1], key="k")
    eventually(lambda: send(api, "a", [1], key="k")["next_index"] == 2, interval=0.1)


def test_a_body_that_stops_coming_is_given_up(server):
    async def receive():
        if not messages:
            await server.app.state.stopping.wait()
        return messages.pop()

    messages = [{"type": "http.request", "body": b"[", "more_body": True}]
    with pytest.raises(Problem) as refusal:
        server.run(Bodies(1024, patience=0.01).take({"headers": []}, receive))
    assert refusal.value.status == 408


def test_a_message_past_the_size_limit_closes_the_socket(serve):
    server = serve(max_body_bytes=1024)
    with connect(server.ws_url + path("a", "ws"), proxy=None) as connection, pytest.raises(ConnectionClosed) as closed:
        connection.send(json.dumps([1] * 1000))
        connection.recv(60)
    assert closed.value.rcvd.code == 1009


def test_a_socket_that_reads_no_replies_is_not_read_either(server):
    """So all that it can cost is a few buffers, however much it has to send."""
    message = json.dumps({"id": "x" * 10_000, "value": 1}).encode()  # Refused for its id, which the reply repeats.
    frame = b"\x81\xfe" + len(message).to_bytes(2) + bytes(4) + message
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as stalled:
        stalled.sendall(HANDSHAKE.format(path("deaf", "ws")).encode())
        assert b" 101 " in stalled.recv(4096)
        stalled.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(100_000_000 // len(frame)):
                stalled.sendall(frame)
        assert send(server.api, "deaf", [1])["next_index"] == 1


def test_sigterm_ends_sockets_and_feeds_and_a_resend_completes_the_stream(spawn, serve, redis_server):
    leaving, staying = spawn("--redis-url", redis_server.url, shutdown_timeout=200), serve()
    messages = [json.dumps({"id": number, "value": number}) for number in range(1500)]

    def flood(connection, texts):
        with suppress(ConnectionClosed):
            for text in texts:
                connection.send(text)

    with (
        follow(leaving.api, type="alarm.acknowledged") as feed,
        connect(leaving.ws_url + path("a", "ws"), proxy=None) as connection,
    ):
        threading.Thread(target=flood, args=(connection, messages), daemon=True).start()
        replies = [connection.recv(60)]
        leaving.process.terminate()
        with pytest.raises(ConnectionClosed) as closed:
            while True:
                replies.append(connection.recv(60))
        with pytest.raises(EOFError):
            feed.take(1)
        assert leaving.process.wait(60) == 0
    assert closed.value.rcvd is None or closed.value.rcvd.code == 1012  # A reset may overtake the closing frame.
    assert status(staying.api, "a")["next_index"] >= len(replies)

    unanswered = messages[len(replies) :]
    with connect(staying.ws_url + path("a", "ws"), proxy=None, max_queue=None) as connection:
        flood(connection, unanswered)
        replies += [connection.recv(60) for _ in unanswered]
    assert [json.loads(reply)["next_index"] for reply in replies] == list(range(1, 1501))
    assert history(staying.api, "a")["values"] == list(range(1500))
