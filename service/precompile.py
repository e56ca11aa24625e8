"""Compiles the server's kernels, or loads them from disk: none may be compiled on the event loop.

`python -m service.precompile` does so ahead of need, and adds those for labels.
"""

from detectors.monitor import monitor
from detectors.online.registry import create
from service.engine import seats
from service.ingest.plain_lines import PlainLines


def warm_up() -> None:
    monitor.warm_up()
    seats.warm_up()
    PlainLines("", [(0, 1)], 0).cut(0)


if __name__ == "__main__":
    warm_up()
    create({"method": "categorical"}).update(["a", "b"] * 100 + ["c"] * 100)
