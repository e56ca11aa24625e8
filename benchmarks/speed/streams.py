"""What changes from 1,000 to 10,000 active streams: memory in Redis and in the server, and throughput. Needs `wrk`.

    python -m benchmarks.speed.streams [--seconds 3] [--rounds 3]

Each row is one server with its embedded Valkey. Every stream is past its warm-up, and each request brings one value for
a stream chosen at random. Rounds alternate between the servers; the medians are shown.
"""

import argparse
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import psutil
import redis

from benchmarks.speed import ingest_load
from benchmarks.speed.ingest import Running, measure
from service.settings import Settings
from service.storage.embedded import embedded_url
from tests.support.series import noise, ok
from tests.support.server import ServerProcess

MIB = 2**20
LENGTH = 300
DEFAULT_CACHE = Settings.model_fields["cache_bytes"].default


@dataclass
class Trial:
    streams: int
    cache_bytes: int
    rounds: list[tuple[float, float]] = field(default_factory=list)

    def start(self, stack: ExitStack) -> None:
        settings = Settings(data_dir=stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(ServerProcess("--data-dir", settings.data_dir, cache_bytes=self.cache_bytes))
        self.running = Running(server.port, psutil.Process(server.process.pid))
        store = redis.Redis.from_url(embedded_url(settings.data_dir))
        self.idle_bytes, empty = self.running.process.memory_info().rss, store.info("memory")["used_memory"]
        for first in range(1, self.streams + 1, 100):
            batches = {f"by1-{first + n}": row for n, row in enumerate(noise(100, first, LENGTH).round(4).tolist())}
            assert not ok(server.api.post("/v1/observations", json={"streams": batches}))["failed"]
        self.redis_bytes = store.info("memory")["used_memory"] - empty


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=3, help="the length of each measurement")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    trials = [Trial(1000, DEFAULT_CACHE), Trial(10_000, DEFAULT_CACHE), Trial(10_000, 128 * MIB)]
    with ExitStack() as stack:
        for trial in trials:
            trial.start(stack)
        for _ in range(options.rounds):
            for trial in trials:
                load = partial(ingest_load.wrk, values_each=1, seconds=options.seconds, streams=trial.streams)
                trial.rounds.append(measure(trial.running, load))
        grown = [trial.running.process.memory_info().rss - trial.idle_bytes for trial in trials]

    print("| Streams | Cache limit | Server, over idle | Redis | For each | Requests a second | Ratio | CPU for each |")
    print("|--:|--:|--:|--:|--:|--:|--:|--:|")
    base, _ = np.median(trials[0].rounds, axis=0)
    for trial, server_bytes in zip(trials, grown, strict=True):
        rate, cpu = np.median(trial.rounds, axis=0)
        memory = " | ".join(f"{size / MIB:,.0f} MiB" for size in (trial.cache_bytes, server_bytes, trial.redis_bytes))
        each = trial.redis_bytes / trial.streams / 1024
        print(f"| {trial.streams:,} | {memory} | {each:.1f} KiB | {rate:,.0f} | {rate / base:.2f}× | {cpu:,.0f} µs |")
    print(f"\nAn idle server has {trials[0].idle_bytes / MIB:,.0f} MiB.")


if __name__ == "__main__":
    main()
