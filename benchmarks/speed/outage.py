"""Do all the alarms that are raised while a receiver is down arrive when it is back, and what does their wait cost?

python -m benchmarks.speed.outage [--alarms 100000]
"""

import argparse
import socket
import time
from itertools import count

import httpx
import numpy as np
import psutil

from tests.support.events import relayed
from tests.support.receiver import Receiver
from tests.support.redis_server import RedisServer
from tests.support.server import ServerProcess
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

STREAMS = 200
STEPS, STEP_LENGTH = 5, 150  # For each stream in a request.
TURNS = 10  # Requests for one set of streams: after some dozens of steps a stream may learn that they are usual.


def raise_alarms(api: httpx.Client, least: int) -> set[str]:
    """Streams that climb a staircase."""
    raised: set[str] = set()
    noise = np.random.default_rng(1)
    for turn in count():
        levels = np.repeat(30 * (turn % TURNS * STEPS + np.arange(STEPS)), STEP_LENGTH)
        values = (levels + noise.normal(size=(STREAMS, len(levels)))).round(2).tolist()
        streams = {f"pump-{turn // TURNS}-{number}": {"values": each} for number, each in enumerate(values)}
        results = api.post("/v1/observations", json={"streams": streams}).raise_for_status().json()["streams"]
        if not (new := {alarm["id"] for result in results.values() for alarm in result["alarms"]}):
            raise SystemExit("The steps raised no alarms.")
        raised |= new
        if len(raised) >= least:
            break
    return raised


def memory(redis: RedisServer, pattern: str) -> int:
    return sum(redis.client.memory_usage(key, samples=0) or 0 for key in redis.client.scan_iter(pattern, 1000))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alarms", type=int, default=100_000)
    least = parser.parse_args().alarms
    with RedisServer() as redis, ServerProcess("--redis-url", redis.url) as server, socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        hook = Hook(server.api, f"http://127.0.0.1:{port}/")
        raised = raise_alarms(server.api, least)
        eventually(lambda: relayed(redis.client), timeout=600)
        waiting, stored, own = hook.show(), memory(redis, "*{webhooks}*"), memory(redis, f"*{hook.id}:backlog")
        processes = [psutil.Process(server.process.pid), psutil.Process(redis.client.info()["process_id"])]
        busy = sum(sum(process.cpu_times()[:2]) for process in processes)
        closed.close()
        with Receiver(port=port) as receiver:
            back = time.time()
            eventually(lambda: not hook.show()["pending"], timeout=3600, interval=1)
        busy = sum(sum(process.cpu_times()[:2]) for process in processes) - busy
    lost = len(raised - set(receiver.ids()))
    first, last = (receiver.requests[place].time - back for place in (0, -1))
    figures = {
        "Alarms raised while the receiver was down": f"{len(raised):,}",
        "Shown as pending, failed and dropped": "{pending:,}, {failed:,}, {dropped:,}".format(**waiting),
        "Redis for each, and for each further webhook": f"{stored / len(raised):.0f} B, {own / len(raised):.0f} B",
        "Lost, and repeated": f"{lost:,}, {len(receiver.requests) - len(set(receiver.ids())):,}",
        "From its return to the first and to the last": f"{first:.0f} s, {last:.0f} s",
        "CPU for each delivery, server and Redis": f"{busy / len(raised) * 1000:.2f} ms",
    }
    print("| Measure | Result |\n|---|---|")
    for name, figure in figures.items():
        print(f"| {name} | {figure} |")
    raise SystemExit(bool(lost))


if __name__ == "__main__":
    main()
