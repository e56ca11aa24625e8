"""Every method as a stream's detector, thresholds that must be simulated first, and calibration."""

import hashlib
import json
import logging

import numpy as np
import psutil
import pytest

import detectors
from detectors.online import thresholds
from detectors.online.calibration import calibrate
from detectors.online.registry import METHODS
from detectors.online.state import REVISION
from service.storage import keys
from tests.support.receiver import Receiver
from tests.support.series import essence, history, levels, library_alarms, noise, ok, path, send, status, stored_alarms
from tests.support.server import Server
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

STEP = levels(0, 5, length=200)
CODES = [*np.random.default_rng(0).choice(["200", "404"], 400, p=[0.9, 0.1]).tolist(), None, *[503, "200"] * 100]


@pytest.fixture(scope="module")
def uncached(server):
    """Rebuilds its detectors from Redis for every batch."""
    with Server(redis_url=server.settings.redis_url, cache_bytes=0) as other:
        yield other.api


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"neural"}))
def test_a_method_gives_the_librarys_alarms_from_its_stored_state(uncached, method):
    values = CODES if method == "categorical" else STEP
    ok(uncached.put(path(method), json={"detector": {"method": method}}))
    for start in range(0, len(values), 67):
        send(uncached, method, values[start : start + 67])
    assert essence(stored_alarms(uncached, method)) == library_alarms(values, {"method": method}) != []
    assert history(uncached, method)["values"] == values


def test_neural_runs_outside_the_server_and_outlives_its_process(spawn, redis_server):
    pytest.importorskip("torch")
    server = spawn("--redis-url", redis_server.url)
    options = {"method": "neural", "threshold": 5}
    values = STEP[50:240]
    ok(server.api.put(path("net"), json={"detector": options}))
    send(server.api, "net", values[:140])

    def has_torch(process):
        return any("libtorch" in part.path for part in process.memory_maps())

    process = psutil.Process(server.process.pid)
    assert not has_torch(process)
    (child,) = filter(has_torch, process.children())
    child.kill()
    eventually(lambda: server.api.post(path("net", "observations"), json=values[140:]).is_success)
    assert essence(stored_alarms(server.api, "net")) == library_alarms(values, options) != []


def test_labels(api):
    ok(api.put(path("codes"), json={"detector": {"method": "categorical"}}))
    reply = send(api, "codes", CODES)
    (alarm,) = reply["alarms"]
    assert (reply["missing"], alarm["before"]["shares"].get("503", 0)) == (1, 0)
    assert alarm["summary"].startswith("codes: the share of 503 rose from 0% to ")
    assert status(api, "codes")["last_value"] == "200"
    send(api, "codes", ["new"])
    (listed,) = ok(api.get("/v1/streams", params={"prefix": "codes", "sparkline": True}))["items"]
    assert listed["sparkline"] == [*CODES[-59:], "new"]
    assert {"200", "404", 503} <= set(history(api, "codes", points=20)["values"])
    for bad in (1.5, ["a"], "x" * 201):
        assert ok(api.post(path("codes", "observations"), json=["a", bad]), 422)["field"] == "values[1]"


def test_a_stream_of_numbers_can_become_one_of_labels_and_back(api):
    send(api, "turned", [200, 404])
    ok(api.put(path("turned"), json={"detector": {"method": "categorical"}}))
    send(api, "turned", ["timeout", 500])
    assert history(api, "turned")["values"] == [200, 404, "timeout", 500]
    ok(api.put(path("turned"), json={"detector": None}))
    send(api, "turned", [0.5])
    assert history(api, "turned")["values"] == [200, 404, None, 500, 0.5]


def test_count_vectors(api):
    generator = np.random.default_rng(0)
    counts = np.vstack([generator.multinomial(100, shares, 200) for shares in ([0.8, 0.15, 0.05], [0.65, 0.1, 0.25])])
    ok(
        api.put(
            path("counts"), json={"detector": {"method": "categorical"}, "dimension_names": ["ok", "slow", "failed"]}
        )
    )
    (alarm,) = send(api, "counts", counts.tolist())["alarms"]
    assert alarm["change_index"] == 200
    assert "the share of failed rose" in alarm["summary"]
    assert ok(api.post(path("counts", "observations"), json=[[1, 2, 3], [1, -2, 3]]), 422)["field"] == "values[1]"


def test_while_a_threshold_is_simulated_data_is_taken_and_then_gives_the_same_alarms(
    serve, redis_server, monkeypatch, caplog, short_simulations
):
    monkeypatch.setattr(thresholds, "_simulated", {})
    caplog.set_level(logging.INFO, "service.engine.simulations")
    options = {"method": "categorical", "lam": 0.5, "preprocess": "none"}
    generator = np.random.default_rng(1)
    counts = np.vstack([generator.multinomial(50, [share, 1 - share], 250) for share in (0.5, 0.2, 0.8, 0.4)]).tolist()
    name = detectors.create(options, 2).pending_simulation
    curve = keys.curve(REVISION, hashlib.sha256(name.encode()).hexdigest()[:32])
    lock = f"{curve}:lock"
    redis_server.client.set(lock, b"")  # As if a replica had begun the simulation and died.
    one, other = serve().api, serve().api

    with Receiver() as receiver:
        Hook(one, receiver.url, streams="a")
        for api, stream in ((one, "a"), (other, "b")):
            ok(api.put(path(stream), json={"detector": options, "dimensions": 2}))
        send(one, "a", counts[:400], notify=False)
        reply = send(other, "a", counts[400:700])
        assert (reply["state"], reply["threshold_pending"], reply["alarms"]) == ("warming_up", True, [])
        assert (status(one, "a")["threshold_pending"], status(one, "a")["threshold"]) == (True, None)
        ok(one.post(path("a", "observations"), json=[[1, -1]]), 422)

        redis_server.client.delete(lock)
        eventually(lambda: not any(status(one, stream)["threshold_pending"] for stream in "ab"), timeout=240)
        send(one, "a", counts[700:])
        alarms = stored_alarms(one, "a")
        assert [request.id for request in receiver.wait(2)] == [alarm["id"] for alarm in alarms[1:]]
    assert not ok(one.put(path("c"), json={"detector": options, "dimensions": 2}))["threshold_pending"]
    assert caplog.text.count("Simulating a threshold") == 1
    ready = detectors.create(options, 2)
    ready.use_curve(json.loads(redis_server.client.get(curve)))
    expected, statistics = ready.trace(counts)
    assert essence(alarms) == essence(map(vars, expected))
    assert history(one, "a")["statistics"] == pytest.approx(statistics.tolist(), rel=2**-12)


def test_calibration_sets_the_threshold_that_the_library_finds(api):
    sample, keywords = noise(1000).tolist(), {"runs": 19, "horizon": 100}
    ok(api.put(path("calibrated"), json={"detector": {"preprocess": "standardize"}}))
    send(api, "calibrated", sample + levels(9))
    expected = calibrate({"preprocess": "standardize"}, sample, **keywords).threshold
    reply = ok(api.post(path("calibrated", "calibrate"), json={"end": 1000, **keywords}))
    assert reply["calibration"]["threshold"] == reply["stream"]["threshold"] == expected
    assert (reply["stream"]["detector"]["preprocess"], reply["stream"]["next_index"]) == ("standardize", 1300)
    assert ok(api.post(path("calibrated", "calibrate"), json={"values": sample, **keywords})) == reply


@pytest.mark.parametrize(
    ("body", "field"), [({"values": [1, "x"]}, "values[1]"), ({"values": [1], "end": 5}, "values"), ({}, "arl")]
)
def test_a_calibration_that_cannot_be_done(api, body, field):
    ok(api.put(path("uncalibrated"), json={"detector": {"threshold": 10}}))
    assert ok(api.post(path("uncalibrated", "calibrate"), json=body), 422)["field"] == field
    ok(api.post(path("nobody", "calibrate"), json={}), 404)
