"""The CPU time for a sample when each request has one value for each of many streams, beside VictoriaMetrics.

    python -m benchmarks.speed.scrapes [--streams 5000] [--scrapes 300] [--protocol NAME] [--beside CHECKOUT] [--cache]

The time is that of the server and its store together, from the first scrape, which creates the streams. Each row is a
new server with its defaults. VictoriaMetrics (Debian's `victoria-metrics`) gets the same bodies, and only stores them.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import NamedTuple

import httpx

from benchmarks.speed.scrape_bodies import INTERVAL, Fleet
from benchmarks.speed.servers import Running, driftwire, serving
from detectors.monitor.monitor import Monitor
from detectors.monitor.settings import MonitorSettings
from service.engine.cache import size_in_cache

PROTOCOLS = ("line protocol", "remote write", "JSON")
CACHE_SHARES = (1.0, 0.95, 0.5, 0.0)


class Cost(NamedTuple):
    first_scrape: float  # seconds
    each: float  # microseconds of CPU
    each_later: float  # the same, without the first two scrapes


@contextmanager
def victoria_metrics() -> Iterator[Running]:
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"-storageDataPath={folder}", "-loggerLevel=ERROR"]
        with serving(lambda port: ["victoria-metrics", *flags, f"-httpListenAddr=127.0.0.1:{port}"], "/health") as peer:
            yield peer


def measure(start: Callable[[], AbstractContextManager[Running]], protocol: str, streams: int, scrapes: int) -> Cost:
    fleet, began = Fleet(streams), int(time.time()) - scrapes * INTERVAL
    with start() as server, httpx.Client(base_url=server.url, timeout=300, trust_env=False) as client:
        marks, waits = [], []
        for number in range(scrapes):
            path, headers, body = fleet.scrape(protocol, began + number * INTERVAL)
            if number in (0, 2):
                marks.append(server.cpu_seconds())
            reply = client.post(path, content=body, headers=headers).raise_for_status()
            if protocol == "JSON" and not reply.content.endswith(b'"failed":0}'):
                raise RuntimeError(reply.text[:500])
            waits.append(reply.elapsed.total_seconds())
        if start is victoria_metrics:
            client.get("/internal/force_flush").raise_for_status()
        end = server.cpu_seconds()
    return Cost(waits[0], (end - marks[0]) / scrapes / streams * 1e6, (end - marks[1]) / (scrapes - 2) / streams * 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--streams", type=int, default=5000)
    parser.add_argument("--scrapes", type=int, default=300)
    parser.add_argument("--protocol", choices=PROTOCOLS, help="only this one")
    parser.add_argument("--beside", metavar="CHECKOUT", help="also run the driftwire in this folder")
    parser.add_argument("--cache", action="store_true", help="also run with caches that are too small")
    options = parser.parse_args()

    print("| Protocol | Server | First scrape | CPU a sample | After the first two scrapes |\n|---|---|--:|--:|--:|")
    for protocol in [options.protocol] if options.protocol else PROTOCOLS:
        servers: dict[str, Callable[[], AbstractContextManager[Running]]] = {"driftwire": driftwire}
        if options.beside:
            servers[f"driftwire in {options.beside}"] = partial(driftwire, checkout=options.beside)
        if options.cache:
            for share in CACHE_SHARES:
                size = round(share * options.streams * cached_stream_bytes())
                servers[f"driftwire, with a cache for {share:.0%}"] = partial(driftwire, cache_bytes=size)
        if protocol != "JSON" and shutil.which("victoria-metrics"):
            servers["VictoriaMetrics"] = victoria_metrics
        for name, start in servers.items():
            cost = measure(start, protocol, options.streams, options.scrapes)
            print("| {} | {} | {:.2f} s | {:.1f} µs | {:.1f} µs |".format(protocol, name, *cost), flush=True)
    if not shutil.which("victoria-metrics"):
        print("\nvictoria-metrics is not installed.")


def cached_stream_bytes() -> int:
    """What the cache counts for one of the fleet's streams."""
    return size_in_cache(Monitor.create(MonitorSettings(), 1).nbytes, {"cpu": "cpu0", "host": "host-1000"})


if __name__ == "__main__":
    main()
