"""Replicas with a broker, on one Redis, and the faults that they can be given."""

import random
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil
import redis

from tests.support.mosquitto import Mosquitto
from tests.support.proxy import Proxy
from tests.support.redis_server import RedisServer
from tests.support.server import ServerProcess
from tests.support.waiting import eventually, free_port

_REDIS_TIMEOUT = 2
_SETTINGS = {"redis_timeout": _REDIS_TIMEOUT, "webhook_first_retry": 0.05, "feed_history": 100_000}

Faults = dict[str, Callable[[], None]]


class Deployment:
    """Replicas with so many workers each, behind proxies. They reach their MQTT broker through one too."""

    expected_errors: tuple[str, ...] = ()  # words of the errors that its faults should put in the log

    def __init__(self, stack: ExitStack, chance: random.Random, workers: list[int], **settings: Any) -> None:
        self._chance = chance
        folder = Path(stack.enter_context(TemporaryDirectory()))
        self.broker = stack.enter_context(Mosquitto(folder))
        self._broker_link = stack.enter_context(Proxy(self.broker.port))
        config = folder / "config.toml"
        config.write_text(
            f'[[mqtt]]\nurl = "mqtt://127.0.0.1:{self._broker_link.port}"\nsubscriptions = [{{topic = "#"}}]'
        )
        self.replicas = [
            stack.enter_context(ServerProcess(workers=count, config=config, **_SETTINGS, **settings))
            for count in workers
        ]
        eventually(lambda: any("MQTT: listening" in replica.log() for replica in self.replicas))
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
            "Connection to the MQTT broker cut": self._broker_link.cut,
            "Reply to a client lost": lambda: _lose(self._chance.choice(self._fronts), b'"accepted"'),
        }

    def _kill_replica(self, meanwhile: Callable[[], object] = lambda: None) -> None:
        replica = self._chance.choice(self.replicas)
        family = _family(replica.process)
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        replica.process.wait()
        eventually(lambda: all(map(_ended, family)))
        meanwhile()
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
    """A primary behind one address, and a standby for when it fails over."""

    def __init__(self, stack: ExitStack, chance: random.Random, workers: int) -> None:
        options = ("--bind", "127.0.0.1", "--repl-diskless-sync-delay", "0", "--port")
        self._redis, self._standby = (stack.enter_context(RedisServer(*options, str(free_port()))) for _ in range(2))
        self._link = stack.enter_context(Proxy(_port(self._redis)))
        super().__init__(stack, chance, [1, workers], redis_url=f"redis://127.0.0.1:{self._link.port}")

    def faults(self) -> Faults:
        return super().faults() | {
            "Redis killed": self._kill_redis,
            "Redis frozen past the time-out": lambda: _freeze(self._redis.process, _REDIS_TIMEOUT + 0.5),
            "Redis full": self._fill_redis,
            "Failover behind one address": self._fail_over,
            "Channels taken from the Redis user": self._forbid_channels,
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

    def _fail_over(self) -> None:
        """The old primary lives on as a replica, with all its connections."""
        old, new = self._redis, self._standby
        new.client.replicaof("127.0.0.1", _port(old))
        in_step = {"master_link_status": "up", "aof_rewrite_in_progress": 0, "aof_rewrite_scheduled": 0}
        eventually(lambda: _reports(new, in_step) and old.client.info().get("slave0", {}).get("state") == "online")
        old.client.execute_command("FAILOVER", "TO", "127.0.0.1", _port(new))
        eventually(lambda: _reports(old, {"role": "slave", "master_failover_state": "no-failover"}))
        self._redis, self._standby, self._link.target = new, old, _port(new)

    def _forbid_channels(self) -> None:
        self._redis.client.execute_command("ACL", "SETUSER", "default", "resetchannels")
        time.sleep(1)
        self._redis.client.execute_command("ACL", "SETUSER", "default", "allchannels")


def _port(server: RedisServer) -> int:
    return int(server.arguments[-1])


def _reports(server: RedisServer, facts: dict[str, object]) -> bool:
    with suppress(redis.ConnectionError):
        return facts.items() <= server.client.info().items()
    return False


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
