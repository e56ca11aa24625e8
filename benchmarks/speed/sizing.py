"""The memory that one stream takes in Redis and in a server once it has run for long, and the CPU time for a batch.

python -m benchmarks.speed.sizing
"""

import numpy as np
import psutil

from service.storage import keys
from tests.support.redis_server import RedisServer
from tests.support.series import levels, noise, ok, path, send, status
from tests.support.server import Server, ServerProcess
from tests.support.waiting import eventually

KIB = 1024
LENGTH = 30_000
STREAMS, ROUNDS = 200, 30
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
            values = noise(LENGTH, number, settings.get("dimensions"))
            if "categorical" in kind:
                values = np.rint(values).astype(int)
            for batch in np.split(values, LENGTH // 100):
                send(api, name, batch.tolist())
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


def cpu_for_a_batch(length: int, **settings: int) -> np.ndarray:
    """Microseconds in the server and in Redis, when each request has a batch for every stream."""
    with RedisServer() as redis, ServerProcess("--redis-url", redis.url, **settings) as server:
        processes = [psutil.Process(server.process.pid), psutil.Process(redis.process.pid)]

        def send_round(seed: int, count: int) -> None:
            body = {"streams": {f"s{n}": row for n, row in enumerate(noise(STREAMS, seed, count).tolist())}}
            assert not ok(server.api.post("/v1/observations", json=body))["failed"]

        send_round(0, 3000)
        before = np.array([sum(process.cpu_times()[:2]) for process in processes])
        for seed in range(1, ROUNDS + 1):
            send_round(seed, length)
        return ([sum(process.cpu_times()[:2]) for process in processes] - before) / (STREAMS * ROUNDS) * 1e6


def main() -> None:
    print_memory()
    print("\n| A batch of `auto`, among 200 in a request | CPU in the server | In Redis |\n|---|--:|--:|")
    for kind, times in (
        ("1 value", cpu_for_a_batch(1)),
        ("100 values", cpu_for_a_batch(100)),
        ("1 value, for a stream that is not in the cache", cpu_for_a_batch(1, cache_bytes=0)),
    ):
        print("| {} | {:,.0f} µs | {:,.0f} µs |".format(kind, *times))


if __name__ == "__main__":
    main()
