from itertools import pairwise

import numpy as np
import pytest

from service.storage.keys import StreamKeys
from service.storage.streams.history import read_history
from service.streams.models import StreamHistory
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
