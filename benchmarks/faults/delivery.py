"""Do alarms, and incidents' starts and ends, all arrive while receivers fail and the server and Redis are killed?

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
from typing import Any

import httpx
import numpy as np
from standardwebhooks import Webhook

from tests.support.alertmanager import PROGRAM, Alertmanager
from tests.support.receiver import Received, Receiver
from tests.support.redis_server import RedisServer
from tests.support.server import ServerProcess
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

INCIDENTS = ["incident.opened", "incident.escalated", "incident.resolved"]
WEBHOOKS: list[dict[str, Any]] = [{}, {"group_wait": "200ms"}]


@dataclass(frozen=True)
class Result:
    alarms: int
    incidents: int
    server_kills: int
    redis_kills: int
    requests: int
    lost: int
    repeated: int
    under_another_id: int
    ends_before_their_starts: int
    left_firing_in_alertmanager: int | None  # None if it is not installed.


def events_in(received: Received) -> list[dict[str, Any]]:
    return received.json["data"].get("events", [received.json])


class Unreliable:
    """Refuses, stalls or hangs up on 40% of requests, and remembers the events that it took."""

    def __init__(self, seed: int) -> None:
        self.taken: list[tuple[str, str]] = []  # The type, and the alarm's or the incident's id.
        self._random = random.Random(seed)

    def __call__(self, received: Received) -> int | tuple[int, dict[str, float], bytes] | None:
        fate = self._random.random()
        time.sleep(0.02 if fate > 0.02 else 1.2)
        if fate > 0.4:
            self.taken += [(event["type"], event["data"]["id"]) for event in events_in(received)]
            return 204
        return 500 if fate > 0.2 else (429, {"Retry-After": 0.05}, b"") if fate > 0.15 else None


def send_fault(client: httpx.Client, seed: int, number: int) -> None:
    """One stream with one clear fault that ends, each half sent until it is acknowledged."""
    values = np.random.default_rng([seed, number]).normal(size=500) + np.repeat([0, 20, 0], [300, 25, 175])

    def acknowledged(key: str, part: np.ndarray) -> bool:
        with suppress(httpx.TransportError):
            path = f"/v1/streams/s{number}/observations"
            return client.post(path, json=part.tolist(), headers={"Idempotency-Key": key}).status_code == 200
        return False

    eventually(lambda: acknowledged("start", values[:325]), timeout=240, interval=0.1)
    eventually(lambda: acknowledged("end", values[325:]), timeout=240, interval=0.1)


def listed(api: httpx.Client, path: str) -> list[dict[str, Any]]:
    found, query = [], {"limit": 500}
    while query.get("cursor", True):
        page = api.get(path, params=query).raise_for_status().json()
        found += page["items"]
        query["cursor"] = page["next"]
    return found


def expected_events(api: httpx.Client) -> set[tuple[str, str]]:
    """Closes the few incidents that a false alarm has left open, so that every one has an end."""
    incidents = listed(api, "/v1/incidents")
    for incident in incidents:
        if incident["state"] == "open":
            api.post(f"/v1/incidents/{incident['id']}/close", json={}).raise_for_status()
    alarms = {("alarm.raised", alarm["id"]) for alarm in listed(api, "/v1/alarms")}
    return alarms | {(kind, incident["id"]) for incident in incidents for kind in INCIDENTS[::2]}


def count_under_another_id(hooks: list[Hook], receivers: list[Receiver]) -> int:
    """Events that came to one receiver under several `webhook-id`s. Also checks every signature."""
    ids = defaultdict(set)
    for hook, receiver in zip(hooks, receivers, strict=True):
        for received in receiver.requests:
            for event in events_in(received):
                about = event["data"].get("index", event["data"].get("start_index"))
                ids[hook.id, event["type"], event["stream"], about].add(received.id)
            sent_at = datetime.fromtimestamp(int(received.headers["webhook-timestamp"]), UTC)
            signature = Webhook(hook.secret).sign(received.id, sent_at, received.body)
            assert signature == received.headers["webhook-signature"]
    return sum(len(each) > 1 for each in ids.values())


def count_out_of_order(taken: list[tuple[str, str]]) -> int:
    first = {event: place for place, event in reversed(list(enumerate(taken)))}
    ends = [(about, place) for (kind, about), place in first.items() if kind == "incident.resolved"]
    return sum(first.get(("incident.opened", about), len(taken)) > place for about, place in ends)


def run(alarms: int, kills: int, seed: int) -> Result:
    """Each of `alarms` streams raises at least one."""
    chance = random.Random(seed)
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer())
        quick = {"webhook_first_retry": 0.01, "webhook_timeout": 1}
        server = stack.enter_context(ServerProcess("--redis-url", redis.url, **quick))
        receivers = [stack.enter_context(Receiver(Unreliable(seed + number))) for number in range(len(WEBHOOKS))]
        client = stack.enter_context(httpx.Client(base_url=server.url, timeout=120, trust_env=False))
        hooks = [
            Hook(client, receiver.url, events=["alarm.raised", *INCIDENTS], **fields)
            for receiver, fields in zip(receivers, WEBHOOKS, strict=True)
        ]
        if alertmanager := PROGRAM and stack.enter_context(Alertmanager()):
            Hook(client, alertmanager.url, format="alertmanager", events=INCIDENTS)
        senders = stack.enter_context(ThreadPoolExecutor(4))
        redis_kills = 0
        for turn, numbers in enumerate(np.array_split(np.arange(alarms), kills)):
            requests = len(receivers[0].requests)
            sending = [senders.submit(send_fault, client, seed, int(number)) for number in numbers]
            # The kill comes while this turn's alarms are being raised and delivered.
            receivers[0].wait(requests + chance.randint(1, len(numbers)))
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
        expected = expected_events(client)
        with suppress(AssertionError):  # What has not come by then is reported as lost.
            eventually(lambda: all(expected <= set(receiver.answer.taken) for receiver in receivers), timeout=300)
            eventually(lambda: not any(webhook["pending"] for webhook in listed(client, "/v1/webhooks")), timeout=300)
        firing = len(alertmanager.firing()) if alertmanager else None

    taken = [receiver.answer.taken for receiver in receivers]
    return Result(
        alarms=sum(kind == "alarm.raised" for kind, _ in expected),
        incidents=sum(kind == "incident.opened" for kind, _ in expected),
        server_kills=kills,
        redis_kills=redis_kills,
        requests=sum(len(receiver.requests) for receiver in receivers),
        lost=sum(len(expected - set(each)) for each in taken),
        repeated=sum(len(each) - len(set(each)) for each in taken),
        under_another_id=count_under_another_id(hooks, receivers),
        ends_before_their_starts=sum(map(count_out_of_order, taken)),
        left_firing_in_alertmanager=firing,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alarms", type=int, default=1000)
    parser.add_argument("--kills", type=int, default=25)
    parser.add_argument("--seed", type=int, default=1)
    result = run(**vars(parser.parse_args()))
    print("| Count | |\n|---|---|")
    for name, count in vars(result).items():
        print(f"| {name.replace('_', ' ')} | {'not run' if count is None else f'{count:,}'} |")
    faults = result.lost, result.under_another_id, result.ends_before_their_starts, result.left_firing_in_alertmanager
    raise SystemExit(any(faults))


if __name__ == "__main__":
    main()
