from tests.support.receiver import Receiver
from tests.support.series import ok, path, send, status
from tests.support.waiting import eventually
from tests.support.webhooks import Hook


def test_silence_and_its_end_are_each_told_once_among_replicas(serve):
    one, other = serve().api, serve().api
    with Receiver() as receiver:
        hook = Hook(one, receiver.url, events=["stream.silent", "stream.resumed"])
        send(one, "pump", [1])
        send(one, "unwatched", [1])
        ok(one.put(path("pump"), json={"silent_after": "200ms"}))
        silent = receiver.wait()[0].json
        assert (silent["type"], status(other, "pump")["state"]) == ("stream.silent", "silent")
        assert silent["summary"].startswith("pump has sent nothing for ")
        assert send(other, "pump", [2])["state"] == "warming_up"
        kinds = [request.json["type"] for request in receiver.wait(3)]
        assert sorted(kinds) == ["stream.resumed", "stream.silent", "stream.silent"]
        assert len(hook.deliveries()) == 3
    assert status(one, "unwatched")["state"] == "warming_up"


def test_by_default_a_stream_is_shown_silent_and_no_one_is_told(serve, monkeypatch):
    monkeypatch.setattr("service.engine.timers._LEAST_SILENCE", 1000)
    api = serve().api
    with Receiver() as receiver:
        Hook(api, receiver.url, events=["stream.silent"])
        ok(api.put(path("never"), json={"silent_after": "never"}))
        send(api, "never", [1])
        send(api, "daily", [1, 2, 3], timestamps=[0, 86_400, 172_800])
        send(api, "quiet", [1])
        eventually(lambda: status(api, "quiet")["state"] == "silent")
        ok(api.put(path("watched"), json={"silent_after": "1ms"}))
        assert [request.json["stream"] for request in receiver.wait()] == ["watched"]
    assert status(api, "never")["state"] == status(api, "daily")["state"] == "warming_up"


def test_idle_streams_expire(serve):
    api = serve(expire_after="300ms").api
    ok(api.put(path("kept"), json={"expire_after": "never"}))
    ok(api.put(path("later"), json={"expire_after": "1h"}))
    send(api, "idle", [1])
    eventually(lambda: api.get(path("idle")).status_code == 404)
    assert [item["name"] for item in ok(api.get("/v1/streams"))["items"]] == ["kept", "later"]


def test_an_expiry_set_on_the_server_later_reaches_streams_that_are_idle_already(serve):
    first = serve()
    ok(first.api.put(path("forgotten"), json={}))
    first.stop()
    api = serve(expire_after="100ms").api
    eventually(lambda: api.get(path("forgotten")).status_code == 404)


def test_a_sensor_that_sends_only_failures_is_silent(api):
    with Receiver() as receiver:
        Hook(api, receiver.url, events=["stream.silent", "stream.resumed"])
        ok(api.put(path("probe"), json={"missing_values": [85], "silent_after": "1h"}))
        send(api, "probe", [20.5])
        assert [send(api, "probe", values)["missing"] for values in ([85], [None], [85, None])] == [1, 1, 2]
        ok(api.put(path("probe"), json={"silent_after": "1ms"}))
        assert receiver.wait()[0].json["summary"].startswith("probe has sent only missing values for ")
        assert [send(api, "probe", [value])["state"] for value in (85, None, 20.5)] == ["silent"] * 2 + ["warming_up"]
        assert "stream.resumed" in [request.json["type"] for request in receiver.wait(3)]
