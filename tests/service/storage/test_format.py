"""Data that a release stored must open in every later one.

`python -m tests.service.storage.test_format` writes the fixture of the present format. Once a format is released, its
fixture is never written again.
"""

import base64
import gzip
import json
from pathlib import Path

import pytest

from service.storage import keys
from service.streams.head import FORMAT
from tests.support.redis_server import RedisServer
from tests.support.series import history, levels, ok, path, send, status, stored_alarms
from tests.support.server import Server

FOLDER = Path(__file__).parent
VALUES = [round(value, 2) for value in levels(0, 6, -6)]
LABELS = ["ok", 404, None, "ok"]
STREAM_KINDS = (b"stream:", b"tail:", b"history:", b"repl", b"alarm", b"catalog")


def feed(api, start, end, key=None):
    return send(api, "EUR/USD", VALUES[start:end], key=key, timestamps=list(range(start, end)))


def fill(api):
    settings = {"detector": {"false_alarm_every": "1d"}, "labels": {"desk": "fx"}, "silent_after": "never"}
    ok(api.put("/v1/rules/fx", json={"streams": "*/USD", **settings}))
    feed(api, 0, 500)
    reply = feed(api, 500, 520, key="last")
    ok(api.put(path("codes"), json={"detector": {"method": "categorical"}, "silent_after": "never"}))
    send(api, "codes", LABELS)
    return {"reply": reply, "alarms": stored_alarms(api, "EUR/USD"), "status": status(api, "EUR/USD")}


def commands_that_rebuild(redis):
    for key in sorted(redis.scan_iter()):
        if key != keys.RULES.encode() and not key.partition(b"}:")[2].startswith(STREAM_KINDS):
            continue
        match redis.type(key):
            case b"string":
                yield b"SET", key, redis.get(key)
            case b"hash":
                yield from ((b"HSET", key, *pair) for pair in redis.hgetall(key).items())
            case b"list":
                yield b"RPUSH", key, *redis.lrange(key, 0, -1)
            case b"zset":
                yield from ((b"ZADD", key, b"0", member) for member in redis.zrange(key, 0, -1))
            case b"stream":
                for entry, fields in redis.xrange(key):
                    yield b"XADD", key, entry, *(part for pair in fields.items() for part in pair)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_format_opens_and_goes_on(serve, redis_server, version):
    fixture = json.loads(gzip.decompress((FOLDER / f"format-{version}.json.gz").read_bytes()))
    for command in fixture["commands"]:
        redis_server.client.execute_command(*map(base64.b64decode, command))
    api = serve().api

    assert status(api, "EUR/USD").items() >= fixture["status"].items()
    assert stored_alarms(api, "EUR/USD") == fixture["alarms"] != []
    assert [item["name"] for item in ok(api.get("/v1/streams", params={"label": "desk=fx"}))["items"]] == ["EUR/USD"]
    assert feed(api, 500, 520, key="last") == fixture["reply"]
    assert [alarm["change_index"] for alarm in feed(api, 520, 900)["alarms"]] == [600]
    assert history(api, "EUR/USD")["values"] == VALUES
    send(api, "codes", ["new"])
    assert history(api, "codes")["values"] == [*LABELS, "new"]
    assert ok(api.put(path("GBP/USD"), json={}))["labels"] == {"desk": "fx"}


if __name__ == "__main__":
    with RedisServer() as redis, Server(redis_url=redis.url) as server:
        record = fill(server.api)
        commands = commands_that_rebuild(redis.client)
        record["commands"] = [[base64.b64encode(part).decode() for part in command] for command in commands]
    (FOLDER / f"format-{FORMAT}.json.gz").write_bytes(gzip.compress(json.dumps(record).encode(), mtime=0))
