"""Starts the servers that are measured, on the loopback address."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import httpx
import psutil


class Running(NamedTuple):
    port: int
    process: psutil.Process

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def cpu_seconds(self) -> float:
        """With its children, of which an embedded store is one."""
        total = 0.0
        for process in (self.process, *self.process.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += sum(process.cpu_times()[:4])
        return total


@contextmanager
def serving(command: Callable[[int], list[str]], probe: str = "/readyz", **options: Any) -> Iterator[Running]:
    """`command` takes the port. The options are those of `subprocess.Popen`."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    process = subprocess.Popen(command(port), **options)
    try:
        while process.poll() is None:
            with suppress(httpx.TransportError):
                httpx.get(f"http://127.0.0.1:{port}{probe}", trust_env=False)
                break
            time.sleep(0.1)
        yield Running(port, psutil.Process(process.pid))
    finally:
        process.terminate()
        process.wait()


@contextmanager
def driftwire(data_dir: str | None = None, checkout: str | None = None, **settings: Any) -> Iterator[Running]:
    environment = os.environ | {f"DRIFTWIRE_{name.upper()}": str(value) for name, value in settings.items()}
    environment |= {"DRIFTWIRE_LOG_LEVEL": "warning"} | ({"PYTHONPATH": checkout} if checkout else {})
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "service", "serve", "--data-dir", data_dir or folder, "--port"]
        with serving(lambda port: [*command, str(port)], env=environment, cwd=checkout) as server:
            yield server
