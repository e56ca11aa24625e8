"""Durable ingest beside a FastAPI route that only parses the body. Needs `wrk`.

    python -m benchmarks.speed.ingest [--seconds 3] [--rounds 3] [--data-dir DIR]

driftwire runs with its defaults: one process, and the embedded Valkey, which syncs every commit to disk. The load
generator and Valkey share the machine with it. Rounds alternate between the two servers; the medians are shown.
"""

import argparse
import json
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
import uvloop
from fastapi import FastAPI, Request

from benchmarks.speed import ingest_load
from benchmarks.speed.servers import Running, driftwire, serving

bare = FastAPI()


@bare.post("/v1/streams/{name}/observations")
async def parse_only(request: Request) -> None:
    json.loads(await request.body())


def measure(server: Running, load: Callable[[int], tuple[int, float]]) -> tuple[float, float]:
    """Requests a second, and the server process's microseconds of CPU for each."""
    before = sum(server.process.cpu_times()[:2])
    count, seconds = load(server.port)
    return count / seconds, (sum(server.process.cpu_times()[:2]) - before) / count * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=3, help="the length of each measurement")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--data-dir", help="a folder on the disk to measure; by default the temporary one")
    parser.add_argument("--checkout", help="measure the driftwire in this folder instead")
    options = parser.parse_args()

    results = defaultdict(list)
    uvicorn = (sys.executable, "-m", "uvicorn", "benchmarks.speed.ingest:bare", "--timeout-keep-alive", "75")
    quiet = ("--no-access-log", "--log-level", "warning", "--no-proxy-headers", "--no-server-header")
    with (
        tempfile.TemporaryDirectory(dir=options.data_dir) as folder,
        driftwire(folder, options.checkout) as ours,
        serving(lambda port: [*uvicorn, *quiet, "--port", str(port)]) as peer,
    ):
        for size in (1, 1000):
            ingest_load.wrk(ours.port, size, options.seconds)  # Creates the streams and takes them through warm-up.
            for _ in range(options.rounds):
                for name, server in (("ours", ours), ("peer", peer)):
                    load = partial(ingest_load.wrk, values_each=size, seconds=options.seconds)
                    results[name, size].append(measure(server, load))
            if size == 1:
                for _ in range(options.rounds):
                    flood = partial(ingest_load.websocket_flood, count=20_000 * options.seconds)
                    results["socket", 1].append(measure(ours, flood))
                half = float(np.median(results["ours", 1], axis=0)[0]) / 2
                answered, delivered = uvloop.run(ingest_load.latencies(ours.port, half, 3 * options.seconds, 300))
                floor = uvloop.run(ingest_load.steady_latencies(peer.port, half, 3 * options.seconds))
        light = uvloop.run(ingest_load.beside_neural(ours.port, options.seconds)) if find_spec("torch") else None
    medians = {key: np.median(rounds, axis=0) for key, rounds in results.items()}

    print("| Work | A second | CPU for each | Beside | A second | CPU for each | Ratio |")
    print("|---|--:|--:|---|--:|--:|--:|")
    for work, own, beside, other in (
        ("HTTP, 1 value a request", ("ours", 1), "bare FastAPI route", ("peer", 1)),
        ("HTTP, 1,000 values a request", ("ours", 1000), "bare FastAPI route", ("peer", 1000)),
        ("WebSocket, 1 value a message", ("socket", 1), "driftwire over HTTP", ("ours", 1)),
    ):
        cells = ["{:,.0f} | {:,.0f} µs".format(*medians[key]) for key in (own, other)]
        print(f"| {work} | {cells[0]} | {beside} | {cells[1]} | {medians[own][0] / medians[other][0]:.2f}× |")

    times = {
        f"Request to reply, at half the peak load ({half:,.0f} a second)": answered,
        "The same load on the bare route": floor,
        "Deciding tick to webhook, at that load": delivered,
    }
    if light:
        times["Request to reply, at 100 a second"], times["The same beside a `neural` stream at full speed"] = light
    print("\n| Time | Median | 99th percentile |\n|---|--:|--:|")
    for name, seconds in times.items():
        print("| {} | {:.1f} ms | {:.1f} ms |".format(name, *np.percentile(seconds, [50, 99]) * 1000))


if __name__ == "__main__":
    main()
