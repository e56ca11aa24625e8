from contextlib import ExitStack

import pytest

from tests.support.events import emit, relayed
from tests.support.receiver import Receiver
from tests.support.redis_server import RedisServer
from tests.support.server import Server
from tests.support.waiting import eventually
from tests.support.webhooks import Hook


@pytest.fixture
def receive():
    """`receive(answer)` starts a receiver."""
    with ExitStack() as stack:
        yield lambda *answer, **options: stack.enter_context(Receiver(*answer, **options))


class Shared:
    """A server that retries quickly, and its Redis."""

    def __init__(self, server, redis):
        self.url, self.api, self.redis = server.url, server.api, redis

    def hook(self, url, **fields):
        return Hook(self.api, url, **fields)

    def emit(self, *args, redis=None, **data):
        return emit(self.redis if redis is None else redis, *args, **data)

    def incident(self, step, stream="pump-7", number=1, **data):
        data = {"id": f"inc_{stream}_{number}", "severity": "warning", "summary": f"{stream} {step}"} | data
        return self.emit(stream, f"incident.{step}", **data)

    def relay(self):
        eventually(lambda: relayed(self.redis))

    def settle(self, *hooks):
        self.relay()
        eventually(lambda: not any(hook.show()["pending"] for hook in hooks))


@pytest.fixture(scope="package")
def _shared():
    with RedisServer() as redis, Server(redis_url=redis.url, webhook_first_retry=0.02) as server:
        yield Shared(server, redis.client)


@pytest.fixture
def shared(_shared):
    """Also checks, after each test, that no stored event outlives the webhooks that held it."""
    yield _shared
    _shared.relay()
    for webhook in _shared.api.get("/v1/webhooks").json()["items"]:
        _shared.api.delete(f"/v1/webhooks/{webhook['id']}").raise_for_status()
    left = {key.rpartition(b"}:")[2] for key in _shared.redis.keys("*{webhooks}*")}
    assert left <= {b"version", b"offered", b"totals"}
    assert _shared.redis.hget("driftwire:{webhooks}:totals", "bytes") in (None, b"0")
