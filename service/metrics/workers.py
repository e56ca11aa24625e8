"""Lets any worker answer a scrape for all, through prometheus_client's memory-mapped files."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


@contextmanager
def shared_metrics() -> Iterator[None]:
    """Workers started inside this block count together."""
    with tempfile.TemporaryDirectory(prefix="driftwire-metrics-", ignore_cleanup_errors=True) as folder:
        os.environ[FOLDER_VARIABLE] = folder
        try:
            yield
        finally:
            del os.environ[FOLDER_VARIABLE]


def worker_pids() -> list[int]:
    """This server's workers, including any that have died since the last scrape."""
    if folder := os.environ.get(FOLDER_VARIABLE):
        return [int(path.stem.rpartition("_")[2]) for path in Path(folder).glob("gauge_livesum_*.db")]
    return [os.getpid()]
