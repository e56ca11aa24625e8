"""Does every alarm reach every receiver, under one id, while receivers fail and the server and Redis are killed?

python -m benchmarks.faults.delivery [--alarms 1000] [--kills 25] [--seed 1]
"""

import argparse
import random
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import httpx
import numpy as np
from standardwebhooks import Webhook

from tests.support.receiver import Received, Receiver
from tests.support.redis_server import RedisServer
from tests.support.server import ServerProcess
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

RECEIVERS = 2


@dataclass(frozen=True)
class Result:
    alarms: int
    server_kills: int
    redis_kills: int
    requests: int
    lost: int
    repeated: int
    under_another_id: int


class Unreliable:
    """Refuses, stalls or hangs up on 40% of requests, and remembers those that it took."""

    def __init__(self, seed: int) -> None:
        self.taken: list[str] = []
        self._random = random.Random(seed)

    def __call__(self, received: Received) -> int | tuple[int, dict[str, float], bytes] | None:
        fate = self._random.random()
        time.sleep(0.02 if fate > 0.02 else 1.2)
        if fate > 0.4:
            self.taken.append(received.id)
            return 204
        return 500 if fate > 0.2 else (429, {"Retry-After": 0.05}, b"") if fate > 0.15 else None


def send_step(client: httpx.Client, seed: int, number: int) -> None:
    """One stream with one clear change, sent until it is acknowledged."""
    values = np.random.default_rng([seed, number]).normal(size=340) + np.repeat([0, 8], [300, 40])

    def acknowledged() -> bool:
        with suppress(httpx.TransportError):
            path, key = f"/v1/streams/s{number}/observations", {"Idempotency-Key": "step"}
            return client.post(path, json=values.tolist(), headers=key).status_code == 200
        return False

    eventually(acknowledged, timeout=240, interval=0.1)


def stored_alarms(api: httpx.Client) -> set[str]:
    found, query = set(), {"limit": 500}
    while query.get("cursor", True):
        page = api.get("/v1/alarms", params=query).raise_for_status().json()
        found |= {alarm["id"] for alarm in page["items"]}
        query["cursor"] = page["next"]
    return found


def run(alarms: int, kills: int, seed: int) -> Result:
    chance = random.Random(seed)
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer())
        quick = {"webhook_first_retry": 0.01, "webhook_timeout": 1}
        server = stack.enter_context(ServerProcess("--redis-url", redis.url, **quick))
        receivers = [stack.enter_context(Receiver(Unreliable(seed + number))) for number in range(RECEIVERS)]
        client = stack.enter_context(httpx.Client(base_url=server.url, timeout=120, trust_env=False))
        hooks = [Hook(client, receiver.url) for receiver in receivers]
        senders = stack.enter_context(ThreadPoolExecutor(4))
        redis_kills = 0
        for turn, numbers in enumerate(np.array_split(np.arange(alarms), kills)):
            requests = len(receivers[0].requests)
            sending = [senders.submit(send_step, client, seed, int(number)) for number in numbers]
            # The kill comes while this turn's alarms are being raised and delivered.
            receivers[0].wait(requests + chance.randint(1, max(len(numbers) // 2, 1)))
            server.kill()
            server.start()
            if turn % 3 == 0:
                time.sleep(chance.uniform(0, 0.3))
                redis.kill()
                redis.start()
                redis_kills += 1
            for sent in sending:
                sent.result()
        eventually(lambda: client.get("/readyz").status_code == 200)
        raised = stored_alarms(client)
        with suppress(AssertionError):  # What has not come by then is reported as lost.
            eventually(lambda: all(raised <= set(receiver.answer.taken) for receiver in receivers), timeout=200)

    ids = defaultdict(set)
    for hook, receiver in zip(hooks, receivers, strict=True):
        for received in receiver.requests:
            alarm = received.json["data"]
            ids[alarm["stream"], alarm["index"]] |= {received.id, alarm["id"]}
            sent_at = datetime.fromtimestamp(int(received.headers["webhook-timestamp"]), UTC)
            assert (
                Webhook(hook.secret).sign(received.id, sent_at, received.body) == received.headers["webhook-signature"]
            )
    taken = [receiver.answer.taken for receiver in receivers]
    return Result(
        alarms=len(raised),
        server_kills=kills,
        redis_kills=redis_kills,
        requests=sum(len(receiver.requests) for receiver in receivers),
        lost=sum(len(raised - set(each)) for each in taken),
        repeated=sum(len(each) - len(set(each)) for each in taken),
        under_another_id=sum(len(each) > 1 for each in ids.values()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alarms", type=int, default=1000)
    parser.add_argument("--kills", type=int, default=25)
    parser.add_argument("--seed", type=int, default=1)
    result = run(**vars(parser.parse_args()))
    print("| Count | |\n|---|---|")
    for name, count in vars(result).items():
        print(f"| {name.replace('_', ' ')} | {count:,} |")
    raise SystemExit(bool(result.lost or result.under_another_id))


if __name__ == "__main__":
    main()
