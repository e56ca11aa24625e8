"""Replicas on a Redis or on a cluster, and the faults that each can be given."""

import random
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

import psutil
import redis

from service.events.journal import JOURNAL
from service.storage.keys import StreamKeys
from service.webhooks.subscriptions import SUBSCRIPTIONS
from tests.support.proxy import Proxy
from tests.support.redis_cluster import Node, RedisCluster
from tests.support.redis_server import RedisServer
from tests.support.server import ServerProcess
from tests.support.waiting import eventually

_REDIS_TIMEOUT = 2
_SETTINGS = {"redis_timeout": _REDIS_TIMEOUT, "webhook_first_retry": 0.05, "feed_history": 100_000}
_BUSY_KEYS = [
    JOURNAL,
    SUBSCRIPTIONS,
    *(StreamKeys(name).state for name in ("EUR/USD", "socket", "two writers", "many-0")),
]

Faults = dict[str, Callable[[], None]]


class Deployment:
    """Two replicas, each behind a proxy. The second has `workers` processes."""

    def __init__(self, stack: ExitStack, chance: random.Random, workers: int, url: str, **settings: int) -> None:
        self._chance = chance
        self.replicas = [
            stack.enter_context(ServerProcess("--redis-url", url, "--workers", count, **_SETTINGS, **settings))
            for count in (1, workers)
        ]
        self._fronts = [stack.enter_context(Proxy(replica.port)) for replica in self.replicas]
        self.ports = [front.port for front in self._fronts]
        self._earlier_logs: list[str] = []

    def logs(self) -> list[str]:
        return [*self._earlier_logs, *(replica.log() for replica in self.replicas)]

    def faults(self) -> Faults:
        return {
            "Replica killed": self._kill_replica,
            "Replica stopped with SIGTERM": self._stop_replica,
            "Replica frozen": lambda: _freeze(self._chance.choice(self.replicas).process, _REDIS_TIMEOUT + 1),
            "Clients' connections cut": self._cut_clients,
            "Reply to a client lost": lambda: _lose(self._chance.choice(self._fronts), b'"accepted"'),
        }

    def _kill_replica(self) -> None:
        replica = self._chance.choice(self.replicas)
        family = _family(replica.process)
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        replica.process.wait()
        eventually(lambda: all(map(_ended, family)))
        self._restart(replica)

    def _stop_replica(self) -> None:
        replica = self._chance.choice(self.replicas)
        assert replica.stop() == 0, replica.log()
        self._restart(replica)

    def _restart(self, replica: ServerProcess) -> None:
        self._earlier_logs.append(replica.log())
        replica.start()

    def _cut_clients(self) -> None:
        for front in self._fronts:
            front.cut()


class OnRedis(Deployment):
    def __init__(self, stack: ExitStack, chance: random.Random, workers: int) -> None:
        self._redis = stack.enter_context(RedisServer())
        self._link = stack.enter_context(Proxy(self._redis.socket))
        super().__init__(stack, chance, workers, f"redis://127.0.0.1:{self._link.port}")

    def faults(self) -> Faults:
        return super().faults() | {
            "Redis killed": self._kill_redis,
            "Redis frozen past the time-out": lambda: _freeze(self._redis.process, _REDIS_TIMEOUT + 0.5),
            "Redis full": self._fill_redis,
            "Connections to Redis cut": self._link.cut,
            "Redis's answer to a commit lost": lambda: _lose(self._link, b"$4\r\ndone\r\n"),
        }

    def _kill_redis(self) -> None:
        self._redis.kill()
        time.sleep(self._chance.uniform(0, 0.5))
        self._redis.start()

    def _fill_redis(self) -> None:
        self._redis.client.config_set("maxmemory", 1)
        time.sleep(0.3)
        self._redis.client.config_set("maxmemory", 0)


class OnCluster(Deployment):
    """Three primaries with a replica each, for which every commit waits."""

    def __init__(self, stack: ExitStack, chance: random.Random, workers: int) -> None:
        self._cluster = stack.enter_context(RedisCluster(replicas=True))
        super().__init__(stack, chance, workers, self._cluster.url, wait_replicas=1, wait_replicas_timeout=1)

    def faults(self) -> Faults:
        return super().faults() | {
            "Slot moved": self._move_slot,
            "Primary killed, its replica promoted": self._kill_primary,
            "Primary frozen, its replica promoted": self._freeze_primary,
            "Failover by command": self._fail_over,
            "Connections to Redis cut": self._cut_nodes,
        }

    def _pair(self) -> tuple[Node, Node]:
        """A busy primary and its replica, once every replica is in step."""
        eventually(self._settled)
        primary = self._cluster.owner(self._chance.choice(_BUSY_KEYS))
        return primary, next(node for node in self._cluster.nodes if _following(node) == primary.port)

    def _settled(self) -> bool:
        nodes = self._cluster.nodes
        with suppress(redis.RedisError):
            self._cluster.primaries = [node for node in nodes if _leads(node)]
            followed = sorted(filter(None, map(_following, nodes)))
            agreed = all(node.sees_whole_cluster(len(nodes)) and b"fail" not in node.cluster("NODES") for node in nodes)
            views = {tuple(sorted((first, owner[1]) for first, _, owner, *_ in n.cluster("SLOTS"))) for n in nodes}
            return agreed and len(views) == 1 and followed == sorted(node.port for node in self._cluster.primaries)
        return False

    def _move_slot(self) -> None:
        eventually(self._settled)
        self._cluster.migrate(self._chance.choice(_BUSY_KEYS), meanwhile=lambda: time.sleep(0.05))

    def _kill_primary(self) -> None:
        primary, replica = self._pair()
        primary.kill()
        eventually(lambda: _leads(replica))
        primary.start()

    def _freeze_primary(self) -> None:
        primary, replica = self._pair()
        primary.process.send_signal(signal.SIGSTOP)
        try:
            eventually(lambda: _leads(replica))
        finally:
            primary.process.send_signal(signal.SIGCONT)

    def _fail_over(self) -> None:
        _, replica = self._pair()
        replica.cluster("FAILOVER")
        eventually(lambda: _leads(replica))

    def _cut_nodes(self) -> None:
        for node in self._cluster.nodes:
            for kind in ("normal", "pubsub"):
                node.client.client_kill_filter(_type=kind, skipme=True)


def _leads(node: Node) -> bool:
    return bool(node.client.info("replication")["role"] == "master")


def _following(node: Node) -> int | None:
    info = node.client.info("replication")
    return info["master_port"] if info.get("master_link_status") == "up" else None


def _family(process: subprocess.Popen[bytes]) -> list[psutil.Process]:
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def _ended(process: psutil.Process) -> bool:
    """A killed process keeps its port until its last thread is gone."""
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE and process.num_threads() == 1
    return True


def _freeze(process: subprocess.Popen[bytes], seconds: float) -> None:
    family = _family(process)
    for number, pause in ((signal.SIGSTOP, seconds), (signal.SIGCONT, 0)):
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(number)
        time.sleep(pause)


def _lose(proxy: Proxy, answer: bytes) -> None:
    before = proxy.answers_lost
    proxy.lose_answer(answer)
    eventually(lambda: proxy.answers_lost > before)
