"""Several servers on one Redis, with no sticky routing."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.storage.keys import partition_of, turns
from tests.support.series import essence, history, levels, library_alarms, noise, ok, path, send, status, stored_alarms
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def pair(server):
    from tests.support.server import Server

    with Server(redis_url=server.settings.redis_url) as other:
        yield server.api, other.api


def test_batches_that_alternate_give_the_alarms_of_one_run(pair):
    values = levels(0, 4, -1, 6, 0, 5, length=7000)
    for number, start in enumerate(range(0, len(values), 777)):
        send(pair[number % 2], "alternating", values[start : start + 777])
    assert essence(stored_alarms(pair[0], "alternating")) == library_alarms(values)


def test_writers_that_collide_get_one_order_and_lose_nothing(pair):
    def write(writer):
        batches = noise(400, seed=writer).reshape(40, 10) + 8 * (writer % 2)
        return [(send(pair[writer % 2], "contested", batch)["next_index"], batch) for batch in batches.tolist()]

    with ThreadPoolExecutor(4) as pool:
        written = sorted(reply for replies in pool.map(write, range(4)) for reply in replies)
    assert [end for end, _ in written] == list(range(10, 1601, 10))
    values = [value for _, batch in written for value in batch]
    assert history(pair[0], "contested")["values"] == values
    assert essence(stored_alarms(pair[1], "contested")) == library_alarms(values)


def test_a_slow_writer_is_not_starved_by_a_quick_one(pair):
    done = threading.Event()

    def hammer():
        while not done.is_set():
            send(pair[0], "hot", [0.5])

    with ThreadPoolExecutor(2) as pool:
        hammers = [pool.submit(hammer) for _ in range(2)]
        try:
            eventually(lambda: pair[1].get(path("hot")).json().get("next_index", 0) > 20)
            assert send(pair[1], "hot", noise(200_000).tolist())["accepted"] == 200_000
        finally:
            done.set()
    assert [future.exception() for future in hammers] == [None, None]


def test_a_writer_that_died_in_its_turn_holds_the_stream_only_until_its_time_is_up(server):
    send(server.api, "abandoned", [1])
    redis = server.app.state.redis
    seconds, _ = server.run(redis.time())
    server.run(redis.hset(turns(partition_of("abandoned")), "abandoned", f"{seconds * 1000 + 1100} dead"))
    assert send(server.api, "abandoned", [2])["next_index"] == 2
    assert server.run(redis.time())[0] > seconds


def test_scrapes_that_alternate_lose_nothing_and_each_replica_lists_what_the_other_did(pair):
    names = [f"fleet-{number}" for number in range(40)]
    table = noise(30, dimensions=40).tolist()
    for number, row in enumerate(table):
        reply = ok(pair[number % 3 == 0].post("/v1/observations", json={"streams": dict(zip(names, row, strict=True))}))
        assert {result["next_index"] for result in reply["streams"].values()} == {number + 1}
    assert history(pair[0], "fleet-7")["values"] == [row[7] for row in table]

    def listed(**query):
        return [item["name"] for item in ok(pair[0].get("/v1/streams", params={"prefix": "fleet-", **query}))["items"]]

    assert listed() == sorted(names)
    ok(pair[1].delete(path("fleet-1")), 204)
    ok(pair[1].put(path("fleet-2"), json={"labels": {"rack": "7"}}))
    assert (listed(), listed(label="rack=7")) == (sorted({*names} - {"fleet-1"}), ["fleet-2"])


def test_a_key_is_known_to_every_replica(pair):
    send(pair[1], "keyed", [0])
    first = send(pair[0], "keyed", [1], key="k")
    assert send(pair[1], "keyed", [1], key="k") == first
    assert status(pair[1], "keyed")["next_index"] == 2


def test_a_stream_made_again_matches_no_old_copy(pair):
    send(pair[0], "reborn", [1, 2, 3])
    ok(pair[1].delete(path("reborn")), 204)
    send(pair[1], "reborn", [[1, 2]])
    # By the first replica's copy this has the wrong width.
    assert send(pair[0], "reborn", [[3, 4]])["next_index"] == 2
    ok(pair[1].delete(path("reborn")), 204)
    assert send(pair[0], "reborn", [[5, 6]])["next_index"] == 1


def test_settings_changed_on_one_replica_hold_on_the_other(pair):
    step = levels(0, 5)
    send(pair[0], "changed", step[:200])
    ok(pair[1].put(path("changed"), json={"direction": "down"}))
    assert send(pair[0], "changed", step[200:])["alarms"] == []


def test_results_are_the_same_with_no_cache(serve):
    api = serve(cache_bytes=0).api
    values = levels(0, 4, -1, length=8000)
    for start in range(0, len(values), 1500):
        send(api, "uncached", values[start : start + 1500])
    assert essence(stored_alarms(api, "uncached")) == library_alarms(values)
