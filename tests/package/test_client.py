"""Both clients against a real server."""

import asyncio
import inspect
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import driftwire
from tests.support.commands import STEP, write_csv
from tests.support.proxy import Proxy
from tests.support.waiting import eventually

START = datetime(2024, 1, 1, tzinfo=UTC)
TIMES = [START + timedelta(minutes=i) for i in range(600)]


class Awaited:
    """An AsyncClient with its loop in a thread, so that one test serves both clients."""

    def __init__(self, *arguments, **keywords):
        self._client, self._loop = driftwire.AsyncClient(*arguments, **keywords), asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def _wait(self, awaitable):
        async def wait():
            return await awaitable

        return asyncio.run_coroutine_threadsafe(wait(), self._loop).result(200)

    def __getattr__(self, name):
        return lambda *arguments, **keywords: self._wait(getattr(self._client, name)(*arguments, **keywords))

    def events(self, **filters):
        feed = self._client.events(**filters)
        try:
            while True:
                yield self._wait(anext(feed))
        finally:
            self._wait(feed.aclose())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._wait(self._client.__aexit__())
        self._loop.call_soon_threadsafe(self._loop.stop)


@pytest.fixture(params=[driftwire.Client, Awaited], ids=["blocking", "asyncio"])
def connect(request):
    return request.param


@pytest.fixture
def name(request):
    return f"{request.node.name}/."


def test_a_streams_life(server, connect, name):
    with connect(server.url) as client:
        assert client.configure(name, arl=5000, cooldown=timedelta(minutes=1), labels={"a": "b"}).arl == 5000
        (alarm,) = client.send(name, STEP, TIMES).alarms
        assert (alarm.change_time, alarm.after.mean[0] > 3, alarm.labels) == (TIMES[300], True, {"a": "b"})
        assert client.alarms(name, since=START) == [alarm] and client.acknowledge(alarm).acknowledged
        (incident,) = client.incidents(name)
        assert incident == client.incident(alarm.incident) and incident.alarms == [alarm.id]
        assert client.close_incident(incident, note="known").state == "resolved"
        client.mute(name, "1h")
        (status,) = client.streams(prefix=name, label=["a=b"])
        assert (status.last_time, status.last_alarm.id, status.muted_until > START) == (TIMES[-1], alarm.id, True)
        assert client.reset(name).state == "warming_up"
        client.delete(name)
        with pytest.raises(driftwire.ServiceError) as caught:
            client.status(name)
        assert caught.value.status == 404


@pytest.mark.parametrize(
    ("values", "timestamps"),
    [
        ([1.5, None], ["1969-12-31T23:00:00-01:00", "2024-01-01"]),
        (np.array([1.5, np.nan], np.float32), np.array(["1970-01-01", "2024-01-01"], "datetime64[ns]")),
        ((float("nan"), np.float64(1.5)), [START.timestamp() * 1000, 0]),
        (pd.Series([1.5, None], pd.to_datetime(["1970-01-01", "2024-01-01"])), None),
    ],
)
def test_values_and_times_of_every_kind(server, name, values, timestamps):
    with driftwire.Client(server.url) as client:
        assert client.send(name, values, timestamps).missing == 1
        history = client.history(name)
    assert (history.values, history.times) == ([1.5, None], [datetime(1970, 1, 1, tzinfo=UTC), START])


def test_bad_input_is_named(server, name):
    with driftwire.Client(server.url) as client:
        with pytest.raises(driftwire.InputError, match=r"values\[1\] is infinite"):
            client.send(name, [1, np.inf])
        with pytest.raises(driftwire.InputError, match=r"timestamps\[0\] is not a time"):
            client.send(name, [1], ["soon"])
        for tick in ((name, "\udc80"), ("\udc80", 1), (name, 1, 1e30)):
            with pytest.raises(driftwire.InputError):
                client.add(*tick)
        with pytest.raises(driftwire.ServiceError) as caught:
            client.configure(name, type="meter")
    assert (caught.value.status, caught.value.field) == (422, "type")


def test_lost_answers_double_nothing(server, connect, name):
    with Proxy(server.port) as proxy, connect(f"127.0.0.1:{proxy.port}", flush_every=600) as client:
        proxy.lose_answer(b'"accepted"')
        client.send(name, STEP[:200])
        for value in STEP[200:]:
            client.add(name, value)
        proxy.lose_answer(b'"accepted"')
        assert [alarm.change_index for alarm in client.flush()] == [300]
        assert (proxy.answers_lost, client.history(name).values) == (2, STEP.tolist())


def test_ticks_outlast_an_outage_and_go_out_by_themselves(server, connect, name):
    heard = []
    with Proxy(server.port) as proxy, connect(f"127.0.0.1:{proxy.port}", retry_for=0, flush_every=600) as client:
        client.add(name, 1.5)
        proxy.lose_answer(b'"accepted"')
        with pytest.raises(driftwire.ServiceError, match="No answer"):
            client.flush()
        client.add(name, 2.5)
        assert client.history(name).values == [1.5, 2.5]
    with connect(server.url, flush_every=0.01, on_alarm=heard.append) as client:
        for value in STEP:
            client.add(f"{name}2", value)
        assert eventually(lambda: heard)[0].change_index == 300


def test_a_time_without_a_zone_is_in_utc_in_a_filter_too(server, name):
    with driftwire.Client(server.url) as client:
        client.send(name, STEP, TIMES)
        assert len(client.alarms(name, since=datetime(2024, 1, 1).date(), until=datetime(2024, 1, 1, 6))) == 1
        assert client.alarms(name, since=datetime(2024, 1, 1, 6)) == []


def test_a_refused_tick_is_raised_and_costs_no_other_stream(server, name):
    with driftwire.Client(server.url, flush_every=600) as client:
        client.add(name, 1.5, "2999-01-01")
        client.add(f"{name}2", 1.5)
        with pytest.raises(driftwire.ServiceError, match="were refused"):
            client.flush()
        assert client.status(f"{name}2").next_index == 1


def test_the_feed_goes_on_after_a_break(server, connect, name):
    with Proxy(server.port) as proxy, connect(f"127.0.0.1:{proxy.port}") as client:
        client.send(name, STEP)
        feed = client.events(after="0", stream=name, type=["alarm.raised", "stream.deleted"])
        assert next(feed).data["change_index"] == 300
        proxy.cut()
        client.delete(name)
        assert next(feed).type == "stream.deleted"
        feed.close()


def test_analyses(server, tmp_path):
    with driftwire.Client(server.url) as client:
        assert client.analyse("preview", pd.Series(STEP, TIMES), points=10).result["chart"]["times"][0] < "2024-01-02"
        assert client.analyse("multinomial", [[90, 10]] * 20 + [[10, 90]] * 20).kind == "multinomial"
        file = write_csv(tmp_path / "a.csv", a=STEP, b=STEP)
        assert client.analyse("preview", file=file, column="b").result["source"]["columns"] == ["b"]
        with pytest.raises(driftwire.ServiceError, match="no column 'c'"):
            client.analyse("preview", file=file, column="c")


def test_a_restart_and_a_small_limit_lose_and_double_nothing(spawn, redis_server):
    server = spawn("--redis-url", redis_server.url, max_body_bytes=4096, analysis_processes=0)
    values, restarted = [], threading.Event()

    def restart():
        eventually(lambda: len(values) > 2000)
        server.kill()
        server.start()
        restarted.set()

    threading.Thread(target=restart, daemon=True).start()
    with driftwire.Client(server.url, retry_for=240, flush_every=0.02) as client:
        while len(values) < 20_000 and not restarted.is_set():
            batch = (np.arange(len(values), len(values) + 1000) % 977 / 8).tolist()
            client.send("batches", batch)
            for value in batch[:100]:
                client.add("ticks", value)
            values += batch
        assert restarted.wait(240)
        assert client.history("batches").values == values
        assert client.history("ticks").values == [value for i, value in enumerate(values) if i % 1000 < 100]


def test_the_clients_offer_the_same_and_load_little():
    public = [
        {name for name, _ in inspect.getmembers(kind) if name[0] != "_"}
        for kind in (driftwire.Client, driftwire.AsyncClient)
    ]
    assert public[0] == public[1]
    program = "import sys; from driftwire import Client, AsyncClient; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "scipy", "fastapi", "numpy", "polars", "service"} & set(loaded)
