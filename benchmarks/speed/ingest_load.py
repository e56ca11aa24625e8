"""Load generators for ingest. They share the machine with the server, so they do as little as they can."""

import asyncio
import gc
import itertools
import json
import random
import re
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import detectors

STREAMS = 100
CONNECTIONS = 32

_WRK_SCRIPT = """
local bodies = {}
for line in io.lines("%s") do bodies[#bodies + 1] = line end
local head = "POST /v1/streams/%s-%%d/observations HTTP/1.1\\r\\nHost: 127.0.0.1\\r\\nContent-Length: %%d\\r\\n\\r\\n"
request = function()
  local body = bodies[math.random(#bodies)]
  return string.format(head, math.random(%d), #body) .. body
end
"""


def bodies(values_each: int, count: int) -> list[str]:
    """Gaussian noise at full precision, as a Python client would write it."""
    noise = np.random.default_rng(values_each).normal(size=(count, values_each))
    return [json.dumps({"values": row}) for row in noise.tolist()]


def wrk(port: int, values_each: int, seconds: int, streams: int = STREAMS) -> tuple[int, float]:
    """Requests answered, and the seconds that they took. Any error ends the benchmark."""
    with tempfile.TemporaryDirectory() as folder:
        lines, script = Path(folder, "bodies"), Path(folder, "load.lua")
        lines.write_text("\n".join(bodies(values_each, max(500, 20_000 // values_each))))
        script.write_text(_WRK_SCRIPT % (lines, f"by{values_each}", streams))
        flags = ["-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "--timeout", "30s", "-s", str(script)]
        report = subprocess.check_output(["wrk", *flags, f"http://127.0.0.1:{port}"], text=True)
    found = re.search(r"(\d+) requests in.*Requests/sec:\s*([\d.]+)", report, re.DOTALL)
    if not found or "Non-2xx" in report or "Socket errors" in report:
        raise RuntimeError(f"wrk met errors:\n{report}")
    return int(found[1]), int(found[1]) / float(found[2])


def websocket_flood(port: int, count: int) -> tuple[int, float]:
    """Sends one value a message on one socket without waiting, and times until the last reply."""
    # A client's frames must be masked; a mask of zeros leaves the text as it is.
    frames = b"".join(bytes([0x81, 0x80 | len(body), 0, 0, 0, 0]) + body.encode() for body in bodies(1, count))
    with socket.create_connection(("127.0.0.1", port), timeout=60) as connection:
        connection.sendall(
            b"GET /v1/streams/socket/ws HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
        )
        if b" 101 " not in connection.recv(4096):
            raise RuntimeError("The WebSocket was refused.")
        started = time.perf_counter()
        threading.Thread(target=connection.sendall, args=(frames,), daemon=True).start()
        mark, answered, rest = b'"accepted":1,', 0, b""
        while answered < count:
            if not (data := connection.recv(2**20)) or b'"status"' in data:
                raise RuntimeError(f"The WebSocket failed: {data[:300]!r}")
            answered += (rest + data).count(mark)
            rest = (rest + data)[1 - len(mark) :]
            time.sleep(0.002)
        return count, time.perf_counter() - started


class Client:
    """HTTP over as many kept connections as there are requests in flight."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._idle: list[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = []

    async def post(self, path: str, body: str) -> float:
        """Returns the seconds until the whole answer has come."""
        started = time.perf_counter()
        reader, writer = self._idle.pop() if self._idle else await asyncio.open_connection("127.0.0.1", self._port)
        head = f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
        writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        status, answer = await _read_message(reader)
        if not status.startswith(b"HTTP/1.1 20"):
            raise RuntimeError(answer.decode())
        self._idle.append((reader, writer))
        return time.perf_counter() - started

    def close(self) -> None:
        for _, writer in self._idle:
            writer.close()


async def _read_message(reader: asyncio.StreamReader) -> tuple[bytes, bytes]:
    head = await reader.readuntil(b"\r\n\r\n")
    length = re.search(rb"content-length: (\d+)", head, re.IGNORECASE)
    return head, await reader.readexactly(int(length[1]) if length else 0)


async def latencies(port: int, rate: float, seconds: int, alarms: int) -> tuple[list[float], list[float]]:
    """Under steady load: each request's latency, and the times from sending a deciding tick to its webhook."""
    client = Client(port)
    arrivals = {f"probe-{number}": asyncio.get_running_loop().create_future() for number in range(alarms)}

    async def receive(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while True:
                _, body = await _read_message(reader)
                arrivals[json.loads(body)["stream"]].set_result(time.perf_counter())
                writer.write(b"HTTP/1.1 204 No Content\r\n\r\n")
        except (asyncio.IncompleteReadError, asyncio.CancelledError):
            writer.close()

    step = (np.random.default_rng(0).normal(size=320) + np.repeat([0, 5], [300, 20])).tolist()
    deciding = detectors.create({}).update(step)[0].index

    async def probe() -> list[float]:
        delays = []
        for name, arrival in arrivals.items():
            sent = time.perf_counter()
            await client.post(f"/v1/streams/{name}/observations", json.dumps([step[deciding]]))
            delays.append(await asyncio.wait_for(arrival, 30) - sent)
            await asyncio.sleep(max(0.0, seconds / alarms - delays[-1]))
        return delays

    receiver = await asyncio.start_server(receive, "127.0.0.1", 0)
    url = f"http://127.0.0.1:{receiver.sockets[0].getsockname()[1]}/"
    await client.post("/v1/webhooks", json.dumps({"url": url, "streams": "probe-*"}))
    await client.post("/v1/observations", json.dumps({"streams": dict.fromkeys(arrivals, step[:deciding])}))
    load = _plan(rate, seconds)
    probing = asyncio.create_task(probe())
    answered = await _steady_load(client, load)
    delays = await probing
    client.close()
    receiver.close()
    return answered, delays


async def steady_latencies(port: int, rate: float, seconds: int) -> list[float]:
    client = Client(port)
    answered = await _steady_load(client, _plan(rate, seconds))
    client.close()
    return answered


def _plan(rate: float, seconds: int) -> list[tuple[float, str, str]]:
    """When each request is due, its path and its body. All is made before the clock starts."""
    chance, count = random.Random(0), int(rate * seconds)
    dues = itertools.accumulate(chance.expovariate(rate) for _ in range(count))
    paths = (f"/v1/streams/by1-{chance.randint(1, STREAMS)}/observations" for _ in range(count))
    return list(zip(dues, paths, bodies(1, count), strict=True))


async def _steady_load(client: Client, plan: list[tuple[float, str, str]]) -> list[float]:
    """Requests go out at random whether or not earlier ones were answered, and count from when they were due."""

    async def post(due: float, path: str, body: str) -> float:
        sent = time.perf_counter()
        return await client.post(path, body) + max(0.0, sent - due)

    await asyncio.gather(*(client.post(*plan[0][1:]) for _ in range(CONNECTIONS)))  # Opens the connections.
    gc.disable()  # A collection here would count against the server.
    try:
        began, requests = time.perf_counter(), []
        for offset, path, body in plan:
            if (early := began + offset - time.perf_counter()) > 0.0005:
                await asyncio.sleep(early)
            requests.append(asyncio.create_task(post(began + offset, path, body)))
        return [await request for request in requests]
    finally:
        gc.enable()


async def beside_neural(port: int, seconds: int) -> tuple[list[float], list[float]]:
    """Latencies of a light load: alone, and while a `neural` stream is fed as fast as it goes."""
    client = Client(port)
    await client.post("/v1/rules", json.dumps({"streams": "neural", "detector": {"method": "neural", "threshold": 30}}))
    batches = itertools.cycle(bodies(200, 100))
    await client.post("/v1/streams/neural/observations", next(batches))

    async def feed() -> None:
        while True:
            await client.post("/v1/streams/neural/observations", next(batches))

    alone = await _steady_load(client, _plan(100, seconds))
    feeding = asyncio.gather(feed(), feed())
    beside = await _steady_load(client, _plan(100, seconds))
    if feeding.done():
        feeding.result()
    feeding.cancel()
    await asyncio.wait([feeding])
    feeding.exception()
    client.close()
    return alone, beside
