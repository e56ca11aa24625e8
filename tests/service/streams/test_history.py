from itertools import pairwise

import numpy as np
import pytest

from service.common.times import format_time
from service.storage.keys import StreamKeys
from service.storage.streams.history import read_history
from service.streams.models import StreamHistory
from service.streams.usual import usual_range
from tests.support.series import history, noise, ok, path, send, status

START = 1_700_000_000


@pytest.fixture(scope="module")
def values(server):
    """Sent in batches of all sizes, so that ranges cross every kind of seam in storage."""
    series = noise(12_000)
    series[[1234, 7777]] = 50, -40
    edges = np.cumsum([0, 1, 5, 280, 10, 5000, 1, 1, 200, 200, 3000, 3290, 12])
    for start, end in pairwise(edges):
        send(server.api, "long", series[start:end].tolist(), timestamps=list(range(START + start, START + end)))
    return series.tolist()


@pytest.mark.parametrize(
    ("start", "end"),
    [(0, 1), (0, 0), (295, 297), (296, 2344), (2344, 2345), (5000, 9000), (11_990, 10**30), (9, 3), (10**30, 10**31)],
)
def test_a_range_by_index_or_by_time(api, values, start, end):
    by_index = history(api, "long", start=start, end=end)
    assert by_index["values"] == values[start:end]
    assert by_index["indices"] == list(range(12_000))[start:end]
    if end < 10**6:
        assert history(api, "long", since=START + start, until=START + end - 1) == by_index


def test_thinning_keeps_real_observations_spikes_and_the_statistics_peak(api, values):
    whole, thin = history(api, "long"), history(api, "long", points=100)
    StreamHistory.model_validate(thin)
    assert (thin["thinned"], thin["count"], whole["thinned"]) == (True, 12_000, False)
    assert 50 < len(thin["values"]) <= 100
    assert thin["values"] == [values[index] for index in thin["indices"]]
    assert {0, 1234, 7777, 11_999} <= set(thin["indices"])
    assert max(thin["statistics"]) == max(whole["statistics"])
    assert thin["thresholds"][-1] == pytest.approx(status(api, "long")["threshold"], rel=1e-6)


@pytest.mark.parametrize("dimensions", [2, 40])
def test_a_spike_in_a_small_dimension_survives_beside_a_large_one(api, dimensions):
    table = noise(3000, dimensions=dimensions) * np.geomspace(1e6, 1e-3, dimensions)
    table[1500, -1], table[::7, 0] = 0.05, np.nan
    send(api, f"wide-{dimensions}", np.where(np.isnan(table), None, table).tolist())
    thin = history(api, f"wide-{dimensions}", points=300)
    assert 1500 in thin["indices"]
    assert len(thin["indices"]) <= 300


def test_the_raw_history_for_analyses(server, values):
    kept = server.run(read_history(server.app.state.redis, "long", 10, 20))
    assert (kept.first_index, kept.values.tolist()) == (10, [[value] for value in values[10:20]])
    assert kept.times.tolist() == [(START + index) * 10**6 for index in range(10, 20)]


@pytest.mark.parametrize("batch", [40, 700, 9000])
def test_history_is_bounded(serve, redis_server, batch):
    api = serve().api
    ok(api.put(path("bounded"), json={"history": 500}))
    series = noise(9000).tolist()
    for start in range(0, 9000, batch):
        send(api, "bounded", series[start : start + batch])
    kept = history(api, "bounded")
    assert (kept["first_index"], kept["values"]) == (8500, series[-500:])
    stored = sum(len(chunk[b"rows"]) for _, chunk in redis_server.client.xrange(StreamKeys("bounded").history))
    assert stored <= 28 * 1500


def test_a_full_history_of_readings_takes_at_most_200_kib_and_stays_exact(serve, redis_server):
    api = serve().api
    readings = (50 + 5 * noise(26_000)).round(2).tolist()
    times = (START * 10**6 + np.arange(26_000) * 10**7 + (noise(26_000, 1) * 3000).astype(int)).tolist()
    for start in range(0, 26_000, 130):
        send(api, "full", readings[start : start + 130], timestamps=times[start : start + 130])
    kept = history(api, "full")
    assert (kept["values"], kept["times"]) == (readings[1000:], [format_time(time) for time in times[1000:]])

    # By what deleting frees: Redis 7's MEMORY USAGE only guesses at a stream's index, and guesses high.
    redis = redis_server.client
    redis.config_set("lazyfree-lazy-user-del", "no")
    deleting = redis.pipeline().info("memory").delete(*redis.scan_iter("*:full")).info("memory")
    before, _, after = deleting.execute()
    assert 100 * 1024 < before["used_memory"] - after["used_memory"] < 195 * 1024


def test_a_counter_can_be_charted_as_rates_within_their_usual_range(api):
    rates = np.random.default_rng(0).poisson(400, 2000)
    ok(api.put(path("litres"), json={"type": "counter"}))
    send(api, "litres", (10 * rates).cumsum().tolist(), timestamps=list(range(START, START + 20_000, 10)))
    chart = history(api, "litres", start=1000, watched=True, usual=True)
    StreamHistory.model_validate(chart)
    assert (chart["type"], chart["unit"]) == ("counter", "rate a second")
    assert chart["values"] == pytest.approx(rates[1000:].tolist())
    assert chart["usual_low"] == pytest.approx([340] * 1000, abs=10)
    assert chart["usual_high"] == pytest.approx([460] * 1000, abs=10)
    assert history(api, "litres", end=1)["values"] == [10 * rates[0]]
    (listed,) = ok(api.get("/v1/streams", params={"prefix": "litres", "sparkline": True}))["items"]
    assert listed["sparkline_watched"][1:] == pytest.approx(rates[-59:].tolist())


def test_the_usual_range_follows_a_cycle_and_not_a_short_fault():
    cycle = 10 * np.sin(np.arange(2400) * np.pi / 12)
    values = cycle + noise(2400)
    values[2000:2040] = 100
    low, high = (edge[:, 0] for edge in usual_range(values[:, None], 24, np.arange(2400)))
    inside = (low <= values) & (values <= high)
    assert (inside[200:2000].mean() > 0.98, inside[2000:2040].any(), (high - low)[200:].max() < 10) == (1, 0, 1)
