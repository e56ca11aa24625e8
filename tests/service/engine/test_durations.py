import numpy as np
import pytest

import detectors
from tests.support.series import essence, history, levels, noise, ok, path, send, status, stored_alarms

START = 1_600_000_000


def test_false_alarm_every_becomes_a_run_length_and_follows_a_new_pace(api):
    ok(api.put(path("paced"), json={"detector": {"false_alarm_every": "30d"}}))
    send(api, "paced", noise(300).tolist(), timestamps=list(range(START, START + 300 * 60, 60)))
    paced = status(api, "paced")
    assert (paced["arl"], paced["detector"]["false_alarm_every"]) == (43_200, "30d")
    assert paced["threshold"] == detectors.create({"arl": 43_200}).threshold
    send(api, "paced", noise(9000).tolist(), timestamps=list(range(START + 18_000, START + 27_000)))
    assert status(api, "paced")["arl"] == pytest.approx(2_592_000, rel=0.15)


def test_a_period_as_a_duration_despite_jitter_and_pauses(api):
    generator = np.random.default_rng(0)
    times = START + np.cumsum(np.where(np.arange(700) % 50 == 3, 4000, 300)) + generator.uniform(-3, 3, 700)
    ok(api.put(path("daily"), json={"detector": {"period": "1d"}}))
    send(api, "daily", noise(700).tolist(), timestamps=times.tolist())
    assert status(api, "daily")["period"] == 288


def test_alarms_do_not_depend_on_batches_or_restarts(api, serve):
    values = levels(0, 1.5, -1, 1, length=600)
    times = (START + np.cumsum(np.geomspace(1, 600, len(values)))).tolist()
    results = []
    for client, length in ((api, len(values)), (serve(cache_bytes=0).api, 97)):
        ok(client.put(path("same"), json={"detector": {"false_alarm_every": "7d"}}))
        for start in range(0, len(values), length):
            send(client, "same", values[start : start + length], timestamps=times[start : start + length])
        results.append((essence(stored_alarms(client, "same")), history(client, "same")["thresholds"]))
    assert results[0] == results[1]
    assert len(results[0][0]) >= 3
    assert len(set(results[0][1])) > 5
