"""The memory that one stream takes in Redis and in a server once it has run for long, on two-decimal readings.

python -m benchmarks.speed.sizing
"""

from itertools import count, islice

import numpy as np

from service.storage import keys
from tests.support.redis_server import RedisServer
from tests.support.series import levels, noise, ok, path, send, status
from tests.support.server import Server
from tests.support.waiting import eventually

KIB = 1024
LENGTH = 30_000
KINDS = {
    "`auto`": {},
    "`auto`, `history` 1,000": {"history": 1000},
    "`auto`, `history` 100": {"history": 100},
    "`auto`, 8 dimensions, `history` 1,000": {"dimensions": 8, "history": 1000},
    "`auto`, 64 dimensions, `history` 1,000": {"dimensions": 64, "history": 1000},
    "`falcon`, `history` 1,000": {"detector": {"method": "falcon", "threshold": 50}, "history": 1000},
    "`categorical`, `history` 1,000": {"detector": {"method": "categorical"}, "history": 1000},
}


def stored(redis: RedisServer, *patterns: str) -> int:
    found = (key for pattern in patterns for key in redis.client.scan_iter(keys.PREFIX + pattern))
    return sum(redis.client.memory_usage(key, samples=0) for key in found)


def print_memory() -> None:
    with RedisServer() as redis, Server(redis_url=redis.url) as server:
        api, streams = server.api, server.app.state.streams
        print("| Stream | In Redis | In a server's cache |\n|---|--:|--:|")
        for number, (kind, settings) in enumerate(KINDS.items()):
            name, cached = f"s{number}", streams.cached_bytes
            ok(api.put(path(name), json=settings))
            values = (50 + 5 * noise(LENGTH, number, settings.get("dimensions"))).round(2)
            if "categorical" in kind:
                values = np.rint(values / 5).astype(int)
            seconds = count(1_700_000_000, 10)
            for batch in np.split(values, LENGTH // 100):
                send(api, name, batch.tolist(), timestamps=list(islice(seconds, len(batch))))
                eventually(lambda name=name: not status(api, name)["threshold_pending"], timeout=600)
            sizes = stored(redis, f"*}}:*:{name}"), streams.cached_bytes - cached
            print("| {} | {:,.0f} KiB | {:,.0f} KiB |".format(kind, *(size / KIB for size in sizes)))

        print("\n| Each | In Redis |\n|---|--:|")
        before = stored(redis, "*}:alarm*")
        raised = len(send(api, "alarms", levels(*[0, 8] * 100))["alarms"])
        print(f"| Alarm | {(stored(redis, '*}:alarm*') - before) / raised:,.0f} bytes |")
        for key in range(1000):
            ok(api.post("/v1/observations", json={"streams": {"keys": [0]}}, headers={"Idempotency-Key": str(key)}))
        print(f"| Idempotency key of a stream | {stored(redis, '*}:repl*:keys') / 1000:,.0f} bytes |")
        print(f"| Idempotency key of a request for many streams | {stored(redis, 'request:*') / 1000:,.0f} bytes |")


if __name__ == "__main__":
    print_memory()
