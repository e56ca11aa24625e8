"""Compiles the server's kernels, or loads them from disk: none may be compiled on the event loop.

`python -m service.precompile` does so ahead of need, and adds those for labels.
"""

import sys

import numpy as np

from detectors.jit import compile_for
from detectors.monitor import channels, monitor
from detectors.monitor.events import FACTS, MARK
from detectors.online.channel import regimes, ticks
from detectors.online.channel.record import CHANNEL
from detectors.online.registry import create
from detectors.online.warming import warm_up_rare_kernels
from service.common.compiling import telling_of_compilation
from service.common.garbage import collect_rarely
from service.engine import seats
from service.ingest.plain_lines import PlainLines


def warm_up() -> None:
    monitor.warm_up()
    _warm_up_engine()


def work_ahead() -> None:
    """For a second process: large kernels that `warm_up` comes to late, and will then find on disk."""
    records, rows, times = np.zeros(1, CHANNEL), np.zeros((1, 1)), np.zeros(1, np.int64)
    marks, facts = np.zeros((1, 1), MARK), np.zeros((1, 1, FACTS))
    compile_for(ticks.refit, records[0], for_kernels=True)
    compile_for(channels.prepare, 0, 0, rows, times, rows, times, marks, facts)
    compile_for(channels.finish, 0, rows, times, rows, rows, marks, facts)
    compile_for(regimes.learn_from_alarm, records, 0, 0)
    warm_up_rare_kernels()
    _warm_up_engine()


def _warm_up_engine() -> None:
    seats.warm_up()
    PlainLines("", [(0, 1)], 0).cut(0)


if __name__ == "__main__":
    collect_rarely()
    with telling_of_compilation(lambda line: print(line, file=sys.stderr), work_ahead):
        warm_up()
        create({"method": "categorical"}).update(["a", "b"] * 100 + ["c"] * 100)
