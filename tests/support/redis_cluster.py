"""A real Redis Cluster of three primaries on the loopback address. TEST_CLUSTER_SERVER names another binary for it."""

import os
import socket
from contextlib import ExitStack

import redis
from redis.crc import key_slot

from tests.support.redis_server import RedisServer
from tests.support.waiting import eventually

SLOTS = 16384


class Node(RedisServer):
    def __init__(self, port, bus_port):
        network = ["--bind", "127.0.0.1", "--port", str(port), "--cluster-port", str(bus_port)]
        cluster = ["--cluster-enabled", "yes", "--cluster-node-timeout", "2000", "--repl-diskless-sync-delay", "0"]
        super().__init__(*network, *cluster)
        self.port, self.bus_port = port, bus_port
        self.binary = os.environ.get("TEST_CLUSTER_SERVER") or self.binary

    def cluster(self, *arguments):
        """The raw reply to a CLUSTER command."""
        return self.client.execute_command("CLUSTER", *arguments)

    @property
    def id(self):
        return self.cluster("MYID")

    def sees_whole_cluster(self, size):
        nodes = self.cluster("NODES")
        return (
            b"cluster_state:ok" in self.cluster("INFO")
            and nodes.count(b" connected") == size
            and b"handshake" not in nodes
        )


class RedisCluster:
    """With `replicas`, `replicas[i]` follows `primaries[i]`. Nodes have `kill()` and `start()`; `client` blocks."""

    def __init__(self, replicas=False):
        with ExitStack() as stack:
            ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(12)]
        self.nodes = [Node(*ports[2 * i : 2 * i + 2]) for i in range(6 if replicas else 3)]
        self.primaries, self.replicas = self.nodes[:3], self.nodes[3:]
        self.url = f"redis://127.0.0.1:{self.nodes[0].port}"

    def __enter__(self):
        with ExitStack() as stack:
            for node in self.nodes:
                stack.enter_context(node)
            for number, node in enumerate(self.primaries):
                node.cluster("SET-CONFIG-EPOCH", number + 1)
                node.cluster("ADDSLOTSRANGE", number * SLOTS // 3, (number + 1) * SLOTS // 3 - 1)
            for node in self.nodes[1:]:
                node.cluster("MEET", "127.0.0.1", self.nodes[0].port, self.nodes[0].bus_port)
            eventually(lambda: all(node.sees_whole_cluster(len(self.nodes)) for node in self.nodes))
            for primary, replica in zip(self.primaries, self.replicas, strict=False):
                replica.cluster("REPLICATE", primary.id)
            eventually(self._replicating)
            self.client = stack.enter_context(redis.RedisCluster.from_url(self.url, protocol=2))
            self._running = stack.pop_all()
        return self

    def _replicating(self):
        linked = all(node.client.info("replication").get("master_link_status") == "up" for node in self.replicas)
        return linked and all(node.cluster("NODES").count(b"slave") == len(self.replicas) for node in self.nodes)

    def __exit__(self, *_):
        self._running.close()

    def owner(self, key):
        """The primary that holds a key, as the first live node sees it."""
        slot = key_slot(key.encode())
        witness = next(node for node in self.nodes if node.process.poll() is None)
        port = next(owner[1] for first, last, owner, *_ in witness.cluster("SLOTS") if first <= slot <= last)
        return next(node for node in self.nodes if node.port == port)

    def migrate(self, key, meanwhile=lambda: None):
        """Moves a key's slot to another primary, one key at a time, and calls `meanwhile` after each."""
        slot, source = key_slot(key.encode()), self.owner(key)
        target = next(node for node in self.primaries if node is not source)
        target.cluster("SETSLOT", slot, "IMPORTING", source.id)
        source.cluster("SETSLOT", slot, "MIGRATING", target.id)
        while left := source.cluster("GETKEYSINSLOT", slot, 1):
            source.client.execute_command("MIGRATE", "127.0.0.1", target.port, left[0], 0, 10_000)
            meanwhile()
        for node in (target, source):
            node.cluster("SETSLOT", slot, "NODE", target.id)
