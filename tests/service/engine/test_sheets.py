"""Streams that are scraped together, whose rows Redis keeps as lines of a sheet."""

import random
import re
from collections import Counter

import numpy as np
import pytest

from service.engine.seat_kernels import ROW_BYTES, ROWS_AT, VERSION_BYTES
from service.storage.keys import progress, sheets
from service.storage.streams.lua import lua
from tests.support.series import essence, history, neighbours, noise, ok, path, send, status, stored_alarms

START = 1_700_000_000


def scrape(api, tick, values):
    lines = (f"{name.replace('.', ' ')}={float(value)!r} {START + tick}" for name, value in values.items())
    return api.post("/write?precision=s", content="\n".join(lines))


def lines_in(redis):
    return [field for field in redis.hkeys(sheets(0)) if b":" in field]


def assert_no_sheet_is_left_over(redis):
    records = redis.hvals(progress(0))
    pointers = Counter(record[:VERSION_BYTES] for record in records if record[VERSION_BYTES])
    fields = redis.hgetall(sheets(0))
    assert {field[:-1]: int(count) for field, count in fields.items() if field.endswith(b"#")} == pointers
    assert {field[:VERSION_BYTES] for field in fields} == set(pointers)


def test_the_scripts_know_the_kernels_layout():
    lengths = re.search(r"VERSION_LENGTH, FIELDS_LENGTH, ROW_LENGTH = (.*)", lua("head"))[1]
    assert lengths == f"{VERSION_BYTES}, {ROWS_AT}, {ROW_BYTES}"


@pytest.mark.parametrize("seed", range(2))
def test_whatever_comes_between_scrapes_each_stream_gets_its_own_rows_once(serve, redis_server, seed):
    apis, chance, names = [serve().api, serve().api], random.Random(seed), neighbours("m.f", 8)
    table = noise(260, seed, len(names)) + 9 * (np.arange(260) > 200)[:, None] * (np.arange(len(names)) % 2)
    sent, with_lines = {name: {} for name in names}, 0
    for tick, row in enumerate(table.tolist()):
        values = {name: value for name, value in zip(names, row, strict=True) if chance.random() > 0.03}
        for name, value in values.items():
            sent[name][START + tick] = value
        event, name = chance.randrange(60), chance.choice(list(values))
        if event == 0:
            apis.reverse()
        elif event in (1, 2):
            send(apis[event - 1], name, [values.pop(name)], timestamps=[START + tick])
        elif event == 3:
            ok(apis[1].put(path(name), json={"labels": {"tick": str(tick)}}))
        elif event == 4 and tick < 50:
            ok(apis[1].delete(path(name)), 204)
            sent[name] = {START + tick: values[name]}
        ok(scrape(apis[0], tick, values), 204)
        if event in (5, 6):
            ok(scrape(apis[event - 5], tick, values), 204)
        assert status(apis[1], name)["next_index"] == len(sent[name])
        assert_no_sheet_is_left_over(redis_server.client)
        with_lines += bool(lines_in(redis_server.client))
    assert with_lines > len(table) / 4

    api = serve().api
    for name, rows in sent.items():
        send(api, "twin", list(rows.values()), timestamps=list(rows))
        for each in (name, "twin"):
            send(api, each, [-50] * 9, timestamps=list(range(START + 260, START + 269)))
        own, twin = (history(api, each) for each in (name, "twin"))
        assert all(own[field] == twin[field] for field in ("values", "times", "thresholds"))
        assert essence(stored_alarms(api, name)) == essence(stored_alarms(api, "twin")) != []
        for each in (name, "twin"):
            ok(api.delete(path(each)), 204)
    assert not redis_server.client.exists(progress(0), sheets(0))


def test_more_streams_than_a_sheet_has_places(serve, redis_server):
    api, names = serve().api, neighbours("m.f", 300)
    table = noise(6, 0, len(names))
    for tick, row in enumerate(table):
        ok(scrape(api, tick, dict(zip(names, row, strict=True))), 204)
    assert lines_in(redis_server.client)
    assert_no_sheet_is_left_over(redis_server.client)
    assert [history(api, name)["values"] for name in names] == table.T.tolist()


@pytest.mark.parametrize("fault", ["lost sheet", "lost line", "altered line"])
def test_a_damaged_sheet_is_reported_and_never_read_as_fewer_rows(serve, redis_server, fault):
    api, names, redis = serve().api, neighbours("m.f", 5), redis_server.client
    for tick in range(5):
        ok(scrape(api, tick, dict.fromkeys(names, tick)), 204)
    line = max(lines_in(redis))
    if fault == "altered line":
        redis.hset(sheets(0), line, redis.hget(sheets(0), line).replace(np.float64(4).tobytes(), bytes(8)))
    else:
        redis.delete(sheets(0)) if fault == "lost sheet" else redis.hdel(sheets(0), line)
    api = serve().api
    assert "damaged" in ok(scrape(api, 5, dict.fromkeys(names, 5)), 503)["detail"]
    for name in names:
        ok(api.delete(path(name)), 204)
    assert not redis.exists(progress(0), sheets(0))


def test_a_full_redis_takes_no_line_and_the_scrape_counts_once_when_sent_again(serve, redis_server):
    api, names = serve().api, neighbours("m.f", 5)
    for tick in range(8):
        if tick == 4:
            redis_server.client.config_set("maxmemory", 1)
            ok(scrape(api, tick, dict.fromkeys(names, tick)), 503)
            redis_server.client.config_set("maxmemory", 0)
        ok(scrape(api, tick, dict.fromkeys(names, tick)), 204)
    assert [history(api, name)["values"] for name in names] == [list(range(8))] * 5


def test_lines_that_a_failover_has_lost_leave_no_hole(serve, redis_server):
    api, names, redis = serve().api, neighbours("m.f", 5), redis_server.client
    for tick in range(8):
        ok(scrape(api, tick, dict.fromkeys(names, tick)), 204)
        if tick == 3:
            earlier = redis.dump(sheets(0))
        if tick == 5:
            redis.restore(sheets(0), 0, earlier, replace=True)
            assert history(api, names[0])["values"] == [0, 1, 2, 3]
    assert [history(api, name)["values"] for name in names] == [list(range(8))] * 5
