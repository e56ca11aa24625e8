"""A real Redis for a test: the embedded Valkey's binary, or the one that TEST_REDIS_SERVER names."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.storage.embedded import valkey_binary
from tests.support.waiting import eventually


def redis_binary():
    return os.environ.get("TEST_REDIS_SERVER") or str(valkey_binary())


class RedisServer:
    """Persists every write, so `kill()` and then `start()` loses nothing. `client` is a blocking client."""

    def __init__(self, *arguments):
        self.folder = Path(tempfile.mkdtemp(prefix="redis-"))
        self.socket = self.folder / "redis.sock"
        self.url = f"unix://{self.socket}"
        self.binary, self.arguments = redis_binary(), arguments
        self.client = redis.Redis(unix_socket_path=str(self.socket), protocol=2, retry=Retry(NoBackoff(), 0))

    def start(self):
        # Without fsync a write still survives the end of the process, which is all that a test can cause.
        options = ["--port", "0", "--unixsocket", self.socket, "--save", "", "--appendonly", "yes"]
        command = [self.binary, *options, "--appendfsync", "no", *self.arguments]
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        eventually(self._answers, interval=0.005)

    def _answers(self):
        assert self.process.poll() is None, "Redis did not start"
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.client.close()
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)
