"""Replicas on a Redis Cluster, and its faults."""

import random
import signal
import time
from contextlib import ExitStack, suppress

import redis

from benchmarks.faults.deployments import Deployment, Faults
from service.events.journal import JOURNAL
from service.storage.keys import partition_of, progress
from service.webhooks.subscriptions import SUBSCRIPTIONS
from tests.support.redis_cluster import Node, RedisCluster
from tests.support.waiting import eventually

_BUSY_KEYS = [
    JOURNAL,
    SUBSCRIPTIONS,
    *(progress(partition_of(name)) for name in ("EUR/USD", "socket", "two writers", "many-0")),
]


class OnCluster(Deployment):
    """Three primaries with a replica each, for which every commit waits."""

    def __init__(self, stack: ExitStack, chance: random.Random, workers: int) -> None:
        self._cluster = stack.enter_context(RedisCluster(replicas=True))
        super().__init__(
            stack, chance, [1, workers], redis_url=self._cluster.url, wait_replicas=1, wait_replicas_timeout=1
        )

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
