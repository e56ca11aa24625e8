"""What delivery and the middlewares cost: time to the webhook, deliveries a second, an idle server, a request.

python -m benchmarks.speed.delivery
"""

import asyncio
import tempfile
import time

import numpy as np
import psutil
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.access.middleware import AccessMiddleware
from service.metrics.middleware import MetricsMiddleware
from service.settings import Settings
from tests.support.receiver import Receiver
from tests.support.server import ServerProcess
from tests.support.webhooks import Hook

KEY = "0123456789abcdef" * 3
STEP = (np.random.default_rng(1).normal(size=340) + np.repeat([0, 8], [300, 40])).tolist()


def time_to_webhook(server: ServerProcess, receiver: Receiver, alarms: int = 200) -> dict[str, str]:
    """From sending the deciding value, beside the time to that request's own answer."""
    deciding = server.api.post("/v1/streams/trial/observations", json=STEP).json()["alarms"][0]["index"]
    receiver.wait()
    answers, arrivals = [], []
    for number in range(alarms):
        path, seen = f"/v1/streams/s{number}/observations", len(receiver.requests)
        server.api.post(path, json=STEP[:deciding])
        time.sleep(0.02)
        started = time.time()
        server.api.post(path, json=[STEP[deciding]])
        answers.append(time.time() - started)
        arrivals.append(receiver.wait(seen + 1)[seen].time - started)
    return {
        f"Deciding value to {name}, median and 99th percentile": "{:.1f} ms, {:.1f} ms".format(
            *np.percentile(seconds, [50, 99]) * 1000
        )
        for name, seconds in (("its answer", answers), ("the webhook", arrivals))
    }


def burst(server: ServerProcess, receiver: Receiver, alarms: int = 2000) -> dict[str, str]:
    seen = len(receiver.requests)
    server.api.post("/v1/observations", json={"streams": {f"b{number}": {"values": STEP} for number in range(alarms)}})
    arrived = receiver.wait(seen + alarms)[seen:]
    return {"Deliveries a second to one receiver": f"{alarms / (arrived[-1].time - arrived[0].time):,.0f}"}


def idle(server: ServerProcess, seconds: int = 30) -> dict[str, str]:
    time.sleep(5)
    process = psutil.Process(server.process.pid)
    before = sum(process.cpu_times()[:2])
    time.sleep(seconds)
    return {"Idle server, share of a core": f"{(sum(process.cpu_times()[:2]) - before) / seconds:.2%}"}


async def request_cost(app: ASGIApp, requests: int = 100_000) -> float:
    headers = [(b"host", b"127.0.0.1:8000"), (b"authorization", f"Bearer {KEY}".encode())]
    headers += [(b"content-type", b"application/json"), (b"content-length", b"5"), (b"user-agent", b"benchmark")]
    path = "/v1/streams/pump-7/observations"
    scope = {"type": "http", "method": "POST", "path": path, "raw_path": path.encode(), "query_string": b""}
    scope |= {"headers": headers, "client": ("127.0.0.1", 1), "root_path": ""}

    async def receive() -> Message:
        return {"type": "http.request"}

    async def send(message: Message) -> None:
        assert message.get("status", 200) == 200

    started = time.process_time()
    for _ in range(requests):
        await app(scope, receive, send)
    return (time.process_time() - started) / requests


def middlewares() -> dict[str, str]:
    async def bare(scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body"})

    keys = f"ingest:{KEY},read:r{KEY},admin:a{KEY}"
    apps: dict[str, ASGIApp] = {
        "Access checks without keys": AccessMiddleware(bare, Settings(rate_limit=1e9)),
        "Access checks with three keys": AccessMiddleware(bare, Settings(rate_limit=1e9, api_keys=keys)),
        "Request metrics": MetricsMiddleware(bare),
    }
    base = asyncio.run(request_cost(bare))
    return {name: f"{(asyncio.run(request_cost(app)) - base) * 1e6:.1f} µs a request" for name, app in apps.items()}


def main() -> None:
    figures = middlewares()
    with tempfile.TemporaryDirectory() as folder, ServerProcess("--data-dir", folder) as server, Receiver() as receiver:
        Hook(server.api, receiver.url, events=["alarm.raised"])
        figures |= time_to_webhook(server, receiver) | idle(server) | burst(server, receiver)
    print("| Measure | Result |\n|---|---|")
    for name, figure in figures.items():
        print(f"| {name} | {figure} |")


if __name__ == "__main__":
    main()
