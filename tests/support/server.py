"""The real service on a loopback port: in a thread, which is quick, or as a process, which can be killed."""

import asyncio
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import uvicorn
import uvloop

from service.app import create_app
from service.server import uvicorn_config
from service.settings import Settings
from tests.support.waiting import eventually


def _client(url):
    return httpx.Client(base_url=url, timeout=120, verify=False, trust_env=False)


class Server:
    """Runs in a thread of the test's process. Keywords are settings; `api` is a client with the base URL set."""

    def __init__(self, **settings):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self.ws_url = f"ws://127.0.0.1:{self.port}"
        self.settings = Settings(**{"port": self.port, "shutdown_timeout": 2, **settings})
        self.app = create_app(self.settings)
        self.api = _client(self.url)
        self._server = uvicorn.Server(uvicorn_config(self.app, self.settings))
        self._thread = threading.Thread(target=uvloop.run, args=(self._serve(),), daemon=True)

    async def _serve(self):
        self._loop = asyncio.get_running_loop()
        with suppress(SystemExit):
            await self._server.serve([self._listener])

    def run(self, coroutine):
        """Runs a coroutine on the server's event loop and returns its result."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

    def stop(self):
        self.api.close()
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self.app.state.stopping.set)
            self._server.should_exit = True
            self._thread.join(60)

    def __enter__(self):
        self._thread.start()
        eventually(lambda: self._server.started or not self._thread.is_alive(), timeout=240, interval=0.005)
        assert self._server.started, "the server did not start"
        return self

    def __exit__(self, *_):
        self.stop()


class ServerProcess:
    """`driftwire serve` with these flags; keywords become DRIFTWIRE_* variables. A restart keeps the port.

    `under` is a command that ends by executing its arguments.
    """

    def __init__(self, *flags, under=(), **settings):
        self._under = under
        self.flags = [str(flag) for flag in flags]
        self.environment = os.environ | {
            f"DRIFTWIRE_{name.upper()}": json.dumps(value) if isinstance(value, list | dict) else str(value)
            for name, value in settings.items()
        }
        self.port = 0
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        self._descendants = []

    def start(self):
        command = [*self._under, sys.executable, "-m", "service", "serve", "--port", str(self.port), *self.flags]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(command, env=self.environment, stdout=log, stderr=log)
        self.port = int(eventually(self._announced_port, timeout=240))
        self.url = f"http://127.0.0.1:{self.port}"
        self.ws_url = f"ws://127.0.0.1:{self.port}"
        self.api = _client(self.url)
        eventually(self._ready, timeout=240)

    def _announced_port(self):
        assert self.process.poll() is None, self.log()
        found = re.search(r"Serving on http://\S+:(\d+)", self.log())
        return found and found[1]

    def _ready(self):
        assert self.process.poll() is None, self.log()
        with suppress(httpx.TransportError):
            return self.api.get("/readyz").status_code == 200

    def log(self):
        return self._log.read_text()

    def kill(self):
        """SIGKILL for the server alone: an embedded Valkey lives on, as it would."""
        self._end(signal.SIGKILL)

    def stop(self):
        """SIGTERM; returns the exit code."""
        return self._end(signal.SIGTERM)

    def _end(self, number):
        if self.process.poll() is None:
            self._descendants += psutil.Process(self.process.pid).children(recursive=True)
            self.process.send_signal(number)
        return self.process.wait(60)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        for process in self._descendants:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._folder.cleanup()
