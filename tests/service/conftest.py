"""Runs the tests of storage twice: on one Redis, and on a cluster of three nodes."""

import pytest

from tests.support.redis_cluster import RedisCluster
from tests.support.redis_server import RedisServer
from tests.support.server import Server

STORAGE_TESTS = [
    "alarms/test_routes.py",
    "rules/test_rules.py",
    "engine/test_replicas.py",
    *(f"ingest/test_{name}.py" for name in ("http", "socket")),
    *(f"streams/test_{name}.py" for name in ("history", "list", "settings")),
]


def pytest_generate_tests(metafunc):
    if "server" in metafunc.fixturenames and any(map(metafunc.definition.path.match, STORAGE_TESTS)):
        metafunc.parametrize("server", ["redis", "cluster"], indirect=True, scope="module")


@pytest.fixture(scope="session")
def shared_cluster():
    with RedisCluster() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def server(request):
    """One server with default settings for all tests of a module, so each test needs stream names of its own."""
    if getattr(request, "param", "redis") == "cluster":
        cluster = request.getfixturevalue("shared_cluster")
        cluster.client.flushall()
        with Server(redis_url=cluster.url) as running:
            yield running
    else:
        with RedisServer() as redis, Server(redis_url=redis.url) as running:
            yield running
