import json
from contextlib import suppress

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tests.support.series import essence, history, levels, library_alarms, ok, path, send, status
from tests.support.waiting import eventually


def open_socket(server, name):
    return connect(server.ws_url + path(name, "ws"), max_queue=None, proxy=None)


def converse(server, name, messages):
    """Sends all without waiting."""
    with open_socket(server, name) as socket:
        for message in messages:
            socket.send(message if isinstance(message, str | bytes) else json.dumps(message))
        return [json.loads(socket.recv(60)) for _ in messages]


def test_messages_sent_without_waiting_are_answered_as_if_one_by_one(server):
    values = levels(0, 5, 0, -6, length=700)
    replies = converse(server, "EUR/USD", [{"value": value, "id": index} for index, value in enumerate(values)])
    assert [(reply["id"], reply["next_index"]) for reply in replies] == [(i, i + 1) for i in range(len(values))]
    assert essence(alarm for reply in replies for alarm in reply["alarms"]) == library_alarms(values)
    assert all(alarm["index"] == reply["id"] for reply in replies for alarm in reply["alarms"])
    warmup = status(server.api, "EUR/USD")["warmup"]
    assert [reply["state"] for reply in replies[:700]] == ["warming_up"] * (warmup - 1) + ["watching"] * (701 - warmup)


def test_a_bad_message_gets_an_error_in_its_place_and_the_socket_stays_open(server):
    replies = converse(server, "mixed", ["[1]", "not json", {"values": [2, "x"], "id": "bad"}, b"[3]", "", "4"])
    assert [reply.get("status") for reply in replies] == [None, 422, 422, None, 422, None]
    assert (replies[2]["id"], replies[2]["field"]) == ("bad", "values[1]")
    assert history(server.api, "mixed")["values"] == [1, 3, 4]


def test_an_id_is_an_idempotency_key_within_and_across_connections(server):
    one, two, other = {"value": 1, "id": "one"}, {"value": 2, "id": "two"}, {"value": 9, "id": "two"}
    first = converse(server, "ids", [one, two, two, other])
    assert first[1] == first[2]
    assert first[3]["status"] == 422
    assert converse(server, "ids", [two, one, {"value": 3}])[:2] == [first[1], first[0]]
    assert send(server.api, "ids", [1], key="one")["next_index"] == 1
    assert history(server.api, "ids")["values"] == [1, 2, 3]


def test_messages_count_even_if_the_client_leaves_without_reading(server):
    with open_socket(server, "hasty") as socket:
        for value in range(3000):
            socket.send(str(value))
    eventually(lambda: server.api.get(path("hasty")).json().get("next_index") == 3000)


def test_a_stream_deleted_under_an_open_socket_starts_anew(server):
    with open_socket(server, "deleted") as socket:
        socket.send("[1, 2]")
        socket.recv(60)
        ok(server.api.delete(path("deleted")), 204)
        socket.send("[[1, 2]]")
        assert json.loads(socket.recv(60))["next_index"] == 1


def test_sockets_past_the_limit_are_refused(serve):
    server = serve(max_sockets=1)
    with open_socket(server, "a"), pytest.raises(InvalidStatus) as refusal, open_socket(server, "b"):
        pass
    assert (refusal.value.response.status_code, refusal.value.response.headers["Retry-After"]) == (503, "1")


@pytest.mark.parametrize("cause", ["overload", "a full Redis"])
def test_nothing_gets_ahead_of_a_message_that_must_be_sent_again(serve, redis_server, cause):
    server = serve(max_queued_values=100)
    rows = [[0], list(range(1, 40)), list(range(40, 200)), *([row] for row in range(200, 300))]
    messages = [json.dumps({"values": part, "timestamps": [1_700_000_000 + row for row in part]}) for part in rows]
    with open_socket(server, "a") as socket:
        socket.send(messages[0])
        replies = [json.loads(socket.recv(60))]
        if cause == "overload":  # The second message is still queued when the third comes, and the others would fit.
            redis_server.client.client_pause(300)
        else:
            redis_server.client.config_set("maxmemory", 1)
        with suppress(ConnectionClosed):
            for number, message in enumerate(messages[1:]):
                socket.send(message)
                if cause != "overload" and number == 0:
                    replies.append(json.loads(socket.recv(60)))
                    redis_server.client.config_set("maxmemory", 0)
        with pytest.raises(ConnectionClosed) as closed:
            while True:
                replies.append(json.loads(socket.recv(60)))
    assert (replies[-1]["status"], closed.value.rcvd.code) == (503, 1013)
    for message in messages[sum("status" not in reply for reply in replies) :]:
        ok(server.api.post(path("a", "observations"), content=message))
    assert history(server.api, "a")["values"] == list(range(300))
