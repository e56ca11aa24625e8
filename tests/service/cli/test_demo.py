import os
import re
import signal
import subprocess
import sys
from itertools import islice
from random import Random

import httpx
import numpy as np
import psutil
import pytest

import detectors
from detectors.monitor.monitor import Monitor
from detectors.monitor.policy import Ledger
from detectors.monitor.settings import MonitorSettings
from service.dashboard.simulation import HISTORY_TICKS, STREAMS, TICK_SECONDS
from tests.support.series import ok

DEMO = [sys.executable, "-m", "service", "demo", "--port"]


@pytest.mark.parametrize("stream", STREAMS, ids=lambda stream: stream.name)
def test_each_stream_alarms_in_the_first_minutes_and_the_pump_at_once(stream):
    values = list(islice(stream.values(Random(stream.name)), HISTORY_TICKS + 360))
    detector = detectors.create(stream.settings.get("detector", {}), len(stream.settings.get("dimension_names", "x")))
    detector.update(values[:HISTORY_TICKS])
    first = next(alarm for alarm in detector.update(values[HISTORY_TICKS:]) if not alarm.routine)
    assert (first.index - HISTORY_TICKS) * TICK_SECONDS < (10 if "pump" in stream.name else 180)


def test_the_racks_fail_together_and_recover_within_two_minutes():
    racks = [stream for stream in STREAMS if "rack" in stream.name]
    for stream in racks:
        values = np.array(list(islice(stream.values(Random(stream.name)), HISTORY_TICKS + 240)))
        turns = Monitor.create(MonitorSettings(), 1).observe(stream.name, values, None, Ledger()).turns
        assert 0 < (turns[0].at - HISTORY_TICKS) * TICK_SECONDS < 25 and turns[-1].incident.reason == "recovered"
    assert len(racks) == 6


def test_the_demo_alarms_and_leaves_nothing_behind(tmp_path, redis_server):
    own = {"DRIFTWIRE_DATA_DIR": str(tmp_path / "data"), "DRIFTWIRE_REDIS_URL": redis_server.url}
    environment = os.environ | own | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([*DEMO, "0"], cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = next(found[0] for line in demo.stdout if (found := re.search(r"http://\S+", line)))
            assert "simulated-pump: " in next(demo.stdout)
            streams = ok(httpx.get(f"{url}/v1/streams", trust_env=False))["items"]
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGHUP)
    assert demo.returncode == 0
    assert len(streams) == len(STREAMS) and all(stream["name"].startswith("simulated-") for stream in streams)
    assert next(stream for stream in streams if "pump" in stream["name"])["incident"]
    assert psutil.wait_procs(children, timeout=60)[1] == []
    assert list(tmp_path.iterdir()) == []
    assert redis_server.client.dbsize() == 0


def test_the_demo_sends_nothing_to_a_service_that_has_its_port(server, api):
    result = subprocess.run([*DEMO, str(server.port)], capture_output=True, text=True)
    assert result.returncode == 1 and "Choose another --port" in result.stderr
    assert ok(api.get("/v1/streams"))["total"] == 0
