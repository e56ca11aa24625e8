"""How quickly a small analysis is answered, and what running analyses cost ingest.

python -m benchmarks.speed.analyses
"""

import json
import tempfile
import time

import numpy as np

from benchmarks.papers.batch_tests import print_table
from tests.support.server import ServerProcess


def seconds(api, path, body):
    started = time.perf_counter()
    api.post(path, json=body).raise_for_status()
    return time.perf_counter() - started


def ingest_latencies(api, duration=4.0):
    deadline, latencies, noise = time.monotonic() + duration, [], np.random.default_rng(0)
    while time.monotonic() < deadline:
        latencies.append(seconds(api, "/v1/streams/s/observations", [noise.normal()]))
        time.sleep(0.002)
    return np.quantile(latencies, [0.5, 0.99]) * 1000


def main():
    generator = np.random.default_rng(0)
    small = {"values": (generator.normal(size=600) + np.repeat([0, 5], 300)).tolist()}
    large = json.dumps({"values": generator.normal(size=1_000_000).tolist(), "family": "gaussian", "segments": 500})
    with tempfile.TemporaryDirectory() as folder, ServerProcess("--data-dir", folder) as server:
        api = server.api
        first, *rest = (seconds(api, "/v1/analyses/segmentation?wait=110", small) for _ in range(21))
        later = np.median(rest)
        rows = [("The first after a start", f"{first * 1000:.0f}"), ("Later ones, median", f"{later * 1000:.0f}")]
        print_table("Segmentation of 600 values over HTTP", ["Analysis", "ms"], rows)

        idle = ingest_latencies(api)
        running = [api.post("/v1/analyses/segmentation?wait=0", content=large).headers["location"] for _ in range(2)]
        busy = ingest_latencies(api)
        assert all(api.get(address).status_code == 202 for address in running), "the analyses ended too soon"
        rows = [
            (name, f"{a:.2f}", f"{b:.2f}", f"{b / a:.1f}")
            for name, a, b in zip(("Median", "99%"), idle, busy, strict=True)
        ]
        print_table(
            "Ingest beside two segmentations of a million values", ["Latency", "Idle, ms", "Busy, ms", "Ratio"], rows
        )
        server.stop()


if __name__ == "__main__":
    main()
