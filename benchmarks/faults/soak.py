"""Does memory level off under steady load?

    python -m benchmarks.faults.soak [--minutes 10]

200 streams get 50 values a second under idempotency keys, and each changes every 2,000 values. Beside them run a
WebSocket that reconnects, a live feed, a webhook, streams that come and expire, lists and scrapes. What is kept is
bounded low, so that every bound is reached within the first half of the run.
"""

import argparse
import itertools
import json
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil
import redis
from websockets.sync.client import connect

from service.storage.embedded import embedded_url
from tests.support.events import follow
from tests.support.receiver import Receiver
from tests.support.series import ok, path, send
from tests.support.server import ServerProcess
from tests.support.webhooks import Hook

MIB = 2**20
GROUPS, GROUP_SIZE, BATCH, STEP_SECONDS = 10, 20, 50, 0.1
BOUNDS = {
    "history_length": 500,
    "alarms_per_stream": 2,
    "idempotency_keys": 50,
    "idempotency_ttl": "1m",
    "expire_after": "1m",
    "feed_history": 500,
    "webhook_history": 100,
}


def one_step(server: ServerProcess, step: int, rng: np.random.Generator) -> None:
    api, (turn, group) = server.api, divmod(step, GROUPS)
    numbers = np.arange(GROUP_SIZE) + group * GROUP_SIZE
    rows = rng.normal(size=(GROUP_SIZE, BATCH)) + 8 * ((turn + numbers[:, None]) // 40 % 2)
    body = {"streams": {f"s{number}": row for number, row in zip(numbers, rows.tolist(), strict=True)}}
    assert not ok(api.post("/v1/observations", json=body, headers={"Idempotency-Key": str(step)}))["failed"]
    send(api, f"s{rng.integers(GROUPS * GROUP_SIZE)}", [None])
    if group == 0:
        send(api, f"short-lived-{turn}", [1.0])
        ok(api.get("/v1/streams", params={"order": "trouble", "sparkline": True, "limit": 50}))
        ok(api.get("/v1/alarms"))
        api.get("/metrics").raise_for_status()
        with connect(server.ws_url + path("socket", "ws"), proxy=None) as socket:
            for value in rng.normal(size=20):
                socket.send(str(value))
                assert json.loads(socket.recv(60))["accepted"] == 1


def read_feed(url: str) -> None:
    with suppress(EOFError, httpx.HTTPError), follow(httpx.Client(base_url=url, timeout=None, trust_env=False)) as feed:
        while True:
            feed.block()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=int, default=10)
    minutes = parser.parse_args().minutes

    rng, steps = np.random.default_rng(0), itertools.count()
    with (
        tempfile.TemporaryDirectory() as folder,
        Receiver() as receiver,
        ServerProcess("--data-dir", folder, **BOUNDS) as server,
    ):
        Hook(server.api, receiver.url)
        threading.Thread(target=read_feed, args=(server.url,), daemon=True).start()
        process, store = psutil.Process(server.process.pid), redis.Redis.from_url(embedded_url(Path(folder)))
        print(
            "| Minute | Values so far | Webhooks so far | Server | Its open files | Redis |\n|--:|--:|--:|--:|--:|--:|"
        )
        started = time.monotonic()
        for minute in range(1, minutes + 1):
            while time.monotonic() < started + 60 * minute:
                one_step(server, step := next(steps), rng)
                time.sleep(max(0.0, started + (step + 1) * STEP_SECONDS - time.monotonic()))
            print(
                f"| {minute} | {(step + 1) * GROUP_SIZE * BATCH:,} | {len(receiver.requests):,} "
                f"| {process.memory_info().rss / MIB:.1f} MiB | {process.num_fds()} "
                f"| {store.info('memory')['used_memory'] / MIB:.1f} MiB |",
                flush=True,
            )


if __name__ == "__main__":
    main()
