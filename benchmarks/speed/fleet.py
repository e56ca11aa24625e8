"""A large fleet on one server with its defaults: requests, memory, lists and a restart.

    python -m benchmarks.speed.fleet [--streams 100000] [--minutes 10] [--each 5000]

Every ten seconds each stream gets one value, in line protocol, in requests that are spread over that time. Meanwhile a
page of the list is read every two seconds, as by an open dashboard. It fails if a request takes over five seconds.
"""

import argparse
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

import httpx
import redis

from benchmarks.speed.scrape_bodies import INTERVAL, Fleet
from benchmarks.speed.servers import Running, driftwire
from service.settings.storage import embedded_url

LONGEST_REQUEST = 5.0
MIB = 2**20
LISTS = {
    "by name": {},
    "the dashboard's": {"order": "trouble", "sparkline": True, "limit": 50},
    "by label": {"label": "cpu=cpu3"},
    "by prefix": {"prefix": 'cpu.usage{cpu="cpu7"'},
    "by search": {"search": "host-12"},
}


def scrape(client: httpx.Client, parts: list[Fleet], spread: float) -> list[float]:
    """The seconds that each request took."""
    began, waits = time.monotonic(), []
    for number, part in enumerate(parts):
        path, headers, body = part.scrape("line protocol", int(time.time()))
        time.sleep(max(0.0, began + spread * number / len(parts) - time.monotonic()))
        waits.append(client.post(path, content=body, headers=headers).raise_for_status().elapsed.total_seconds())
    time.sleep(max(0.0, began + spread - time.monotonic()))
    return waits


def list_milliseconds(client: httpx.Client, kind: str) -> float:
    return client.get("/v1/streams", params=LISTS[kind]).raise_for_status().elapsed.total_seconds() * 1000  # type: ignore[arg-type]


def connect(server: Running) -> httpx.Client:
    return httpx.Client(base_url=server.url, timeout=600, trust_env=False)


def run(server: Running, folder: str, parts: list[Fleet], minutes: int) -> float:
    """Returns the longest request."""
    done, listed, longest = threading.Event(), [], 0.0

    def watch() -> None:
        with connect(server) as client:
            while not done.wait(2):
                listed.append(list_milliseconds(client, "the dashboard's"))

    print("| Minute | Took | Longest request | Busy cores | Server | Redis |\n|--:|--:|--:|--:|--:|--:|")
    (watcher := threading.Thread(target=watch, daemon=True)).start()
    with connect(server) as client, redis.Redis.from_url(embedded_url(Path(folder))) as store:
        for minute in range(1, minutes + 1):
            began, cpu = time.monotonic(), server.cpu_seconds()
            worst = max(wait for _ in range(60 // INTERVAL) for wait in scrape(client, parts, INTERVAL))
            took, longest = time.monotonic() - began, max(longest, worst)
            sizes = server.process.memory_info().rss / MIB, store.info("memory")["used_memory"] / MIB  # type: ignore[index]
            cells = f"{took:.0f} s | {worst:.2f} s | {(server.cpu_seconds() - cpu) / took:.2f}"
            print("| {} | {} | {:,.0f} MiB | {:,.0f} MiB |".format(minute, cells, *sizes), flush=True)
        done.set()
        watcher.join()
        print("\n| A page of the list | Median |\n|---|--:|")
        print(f"| the dashboard's, during the scrapes | {statistics.median(listed):.0f} ms |")
        for kind in LISTS:
            print(f"| {kind} | {statistics.median(list_milliseconds(client, kind) for _ in range(9)):.0f} ms |")
    return longest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--streams", type=int, default=100_000)
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--each", type=int, default=5000, help="streams in a request")
    options = parser.parse_args()

    starts = range(0, options.streams, options.each)
    parts = [Fleet(min(options.each, options.streams - first), first) for first in starts]
    with tempfile.TemporaryDirectory() as folder:
        with driftwire(folder) as server:
            longest = run(server, folder, parts, options.minutes)
        began = time.monotonic()
        with driftwire(folder) as server, connect(server) as client:
            ready, waits = time.monotonic() - began, scrape(client, parts, 0)
    first = f"the first scrape loads every stream in {sum(waits):.0f} s, at most {max(waits):.2f} s a request"
    print(f"\nAfter a restart the server is ready in {ready:.0f} s; {first}.")
    if max(longest, *waits) > LONGEST_REQUEST:
        sys.exit(f"A request took over {LONGEST_REQUEST:.0f} seconds.")


if __name__ == "__main__":
    main()
