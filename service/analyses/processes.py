"""The child processes that run jobs. One that finished its job is kept, so that the next starts without imports."""

import asyncio
import json
import os
import sys
from contextlib import suppress
from dataclasses import asdict

import psutil

from service.analyses.job import Job
from service.common.problems import Problem
from service.settings.analyses import AnalysesSettings

# A process that has grown past this is not kept: Python rarely hands memory back.
_LARGEST_IDLE_BYTES = 600 * 2**20
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"), "1")


class Child:
    """The other end is `service.analyses.child`, which describes the messages."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.progress = 0.0
        self._process = process

    @classmethod
    async def start(cls) -> "Child":
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "service.analyses.child", str(os.getpid())),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
        return cls(process)

    @property
    def alive(self) -> bool:
        return self._process.returncode is None

    def memory(self) -> int:
        try:
            return int(psutil.Process(self._process.pid).memory_info().rss)
        except psutil.Error:
            return 0

    async def run(self, job: Job, pieces: list[bytes], settings: AnalysesSettings) -> bytes:
        """The result as JSON. Raises Problem if the job fails, and ChildProcessError if the process ends."""
        stdin, stdout = self._process.stdin, self._process.stdout
        assert stdin and stdout
        self.progress = 0.0
        order = {"job": asdict(job), "size": sum(map(len, pieces)), "max_result_bytes": settings.max_result_bytes}
        with suppress(ConnectionError, RuntimeError, asyncio.IncompleteReadError):
            stdin.write(json.dumps(order).encode() + b"\n")
            while pieces:
                stdin.write(pieces.pop(0))
                await stdin.drain()
            while line := await stdout.readline():
                message = json.loads(line)
                if "failure" in message:
                    raise Problem(*message["failure"])
                if "size" in message:
                    return await stdout.readexactly(message["size"])
                self.progress = message["progress"]
        raise ChildProcessError(f"the process ended with code {await self._process.wait()}")

    async def end(self) -> None:
        with suppress(ProcessLookupError):
            self._process.kill()
        # The process counts as ended only once its pipe is read to the end.
        assert self._process.stdout
        await self._process.stdout.read()
        await self._process.wait()


class Children:
    def __init__(self, settings: AnalysesSettings) -> None:
        self._largest = min(_LARGEST_IDLE_BYTES, settings.analysis_memory_bytes // 2)
        self._idle: list[Child] = []

    async def take(self) -> Child:
        while self._idle:
            if (child := self._idle.pop()).alive:
                return child
        return await Child.start()

    async def keep(self, child: Child) -> None:
        if child.memory() <= self._largest:
            self._idle.append(child)
        else:
            await child.end()

    async def end(self) -> None:
        while self._idle:
            await self._idle.pop().end()
