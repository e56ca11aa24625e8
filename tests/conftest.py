"""Fixtures for tests of the service. They import it only when used, so the library's tests do not pay for it."""

import gc
from contextlib import ExitStack
from functools import partial

import pytest

from service.common.garbage import collect_rarely


def pytest_configure():
    collect_rarely()


def pytest_collection_finish():
    gc.freeze()  # All that the tests import, torch included, need not be searched for garbage again and again.


@pytest.fixture
def redis_server():
    """An empty Redis of this test's own."""
    from tests.support.redis_server import RedisServer

    with RedisServer() as server:
        yield server


@pytest.fixture
def serve(redis_server):
    """`serve(**settings)` starts a server in a thread on this test's Redis. Call it twice for two replicas."""
    from tests.support.server import Server

    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Server(**{"redis_url": redis_server.url, **settings}))


@pytest.fixture
def spawn():
    """`spawn(*flags, **settings)` starts `driftwire serve` as a process. Give it `--data-dir` or `--redis-url`."""
    from tests.support.server import ServerProcess

    with ExitStack() as stack:
        yield lambda *flags, **settings: stack.enter_context(ServerProcess(*flags, **settings))


@pytest.fixture(scope="module")
def server():
    """One server with default settings for all tests of a module, so each test needs stream names of its own."""
    from tests.support.redis_server import RedisServer
    from tests.support.server import Server

    with RedisServer() as redis, Server(redis_url=redis.url) as running:
        yield running


@pytest.fixture
def api(server):
    return server.api


@pytest.fixture
def short_simulations(monkeypatch):
    """Servers in threads simulate a threshold from a tenth of the usual ticks."""
    from service.engine import simulations

    monkeypatch.setattr(simulations, "simulate_curve", partial(simulations.simulate_curve, budget=1.5))
