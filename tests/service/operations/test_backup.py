"""Backup and restore, by the very commands of docs/operations.md."""

import os
import re
import shutil
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from service.storage.embedded import EmbeddedValkey
from tests.support.receiver import Receiver
from tests.support.redis_server import RedisServer
from tests.support.series import essence, history, levels, library_alarms, ok, path, send, status, stored_alarms
from tests.support.server import Server
from tests.support.webhooks import Hook

PAGE = (Path(__file__).parents[3] / "docs" / "operations.md").read_text()
VALUES = levels(0, 6, -6)

needs_cli = pytest.mark.skipif(not shutil.which("redis-cli"), reason="needs redis-cli")


def run_documented(comment, folder, **variables):
    """Runs the page's block of commands that starts with this comment."""
    (commands,) = re.findall(rf"```sh\n(# {re.escape(comment)}\n.*?)```", PAGE, re.DOTALL)
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    subprocess.run(["sh", "-ec", commands], cwd=folder, env=environment, check=True, timeout=120)


class Witness:
    """Fills a service before its backup, and checks the one that was restored."""

    def __init__(self, receiver):
        self._receiver = receiver

    def fill(self, api):
        ok(api.put("/v1/rules/fx", json={"streams": "*/USD", "labels": {"desk": "fx"}}))
        self._hook = Hook(api, self._receiver.url, events=["alarm.raised"])
        self._reply = send(api, "EUR/USD", VALUES[:500], key="first")
        self._hook.wait("delivered")
        self._alarms = stored_alarms(api, "EUR/USD")

    def check(self, api):
        assert [item["name"] for item in ok(api.get("/v1/streams"))["items"]] == ["EUR/USD"]
        assert stored_alarms(api, "EUR/USD") == self._alarms != []
        assert send(api, "EUR/USD", VALUES[:500], key="first") == self._reply
        assert status(api, "EUR/USD")["next_index"] == 500
        send(api, "EUR/USD", VALUES[500:])
        alarms = stored_alarms(api, "EUR/USD")
        assert essence(alarms) == library_alarms(VALUES)
        assert history(api, "EUR/USD")["values"] == VALUES
        assert ok(api.put(path("GBP/USD"), json={}))["labels"] == {"desk": "fx"}
        assert ok(api.get(f"{self._hook.path}/secret"))["secret"] == self._hook.secret
        self._receiver.wait(len(alarms))
        assert self._receiver.ids() == [alarm["id"] for alarm in alarms]


@pytest.fixture
def witness():
    with Receiver() as receiver:
        yield Witness(receiver)


@pytest.fixture
def folder(tmp_path_factory):
    """Short enough for the socket to lie in the data folder."""
    return tmp_path_factory.mktemp("b")


def embedded(stack, data_dir):
    valkey = stack.enter_context(EmbeddedValkey(data_dir))
    return stack.enter_context(Server(redis_url=valkey.url))


def test_a_copy_of_the_stopped_data_folder(witness, folder):
    with ExitStack() as stack:
        witness.fill(embedded(stack, folder / "driftwire-data").api)
    shutil.copytree(folder / "driftwire-data", folder / "copy")
    with ExitStack() as stack:
        witness.check(embedded(stack, folder / "copy").api)


@needs_cli
def test_the_embedded_store_while_it_runs(witness, folder):
    with ExitStack() as stack:
        server = embedded(stack, folder / "driftwire-data")
        witness.fill(server.api)
        server.run(server.app.state.redis.config_set("repl-diskless-sync-delay", 0))  # Only to save five seconds.
        run_documented("Back up the embedded Valkey", folder)
        send(server.api, "after the backup", [1])
    run_documented("Restore", folder, DIR=folder / "restored")
    with ExitStack() as stack:
        witness.check(embedded(stack, folder / "restored").api)


@needs_cli
def test_a_redis_server_while_it_runs(witness, folder):
    port = unused_port()
    with RedisServer("--bind", "127.0.0.1", "--port", str(port)) as redis:
        url = f"redis://127.0.0.1:{port}"
        redis.client.config_set("repl-diskless-sync-delay", 0)
        with Server(redis_url=url) as server:
            witness.fill(server.api)
            run_documented("Back up a Redis server", folder, DRIFTWIRE_REDIS_URL=url)
            send(server.api, "after the backup", [1])
        redis.kill()
        shutil.rmtree(redis.folder)
        run_documented("Restore", folder, DIR=redis.folder)
        redis.start()
        # Once more, since what was restored must also outlast the next restart.
        redis.kill()
        redis.start()
        with Server(redis_url=url) as server:
            witness.check(server.api)


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
