"""Connects to a single Redis or to a Cluster, whichever the URL leads to."""

import asyncio
import logging
import time
from pathlib import Path
from typing import Any, TypeAlias

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from service.common.outages import DiskFull
from service.settings.config_file import ConfigError
from service.storage.disk import is_marked_full

log = logging.getLogger(__name__)

# Redis or RedisCluster. The two share their commands but no type, and their annotations cover blocking use as well.
Client: TypeAlias = Any

_MAX_CONNECTIONS = 256
_STARTUP_PATIENCE = 60.0


async def connect(url: str, patience: float = 10, folder: Path | None = None) -> Client:
    """Waits for Redis to come up, since it is often started with the service. `folder` is an embedded Valkey's."""
    started = time.monotonic()
    warned = False
    while True:
        try:
            return await _open(url, patience, folder)
        except exceptions.AuthenticationError:
            raise
        except (exceptions.ConnectionError, exceptions.TimeoutError, exceptions.RedisClusterException) as error:
            if isinstance(error.__cause__, exceptions.NoPermissionError):
                raise error.__cause__ from None
            if time.monotonic() - started > _STARTUP_PATIENCE:
                raise
            if not warned:
                log.warning("Waiting for Redis: %s", error)
                warned = True
            await asyncio.sleep(0.2)


async def _open(url: str, patience: float, folder: Path | None) -> Client:
    options: dict[str, Any] = {
        "socket_timeout": patience,
        "socket_connect_timeout": min(patience, 2),
        "max_connections": _MAX_CONNECTIONS,
        "protocol": 2,
        # A command whose answer was lost may have run. Sending it again unasked could apply a batch twice.
        "retry": Retry(NoBackoff(), 0),
    }
    pool = BlockingConnectionPool.from_url(url, timeout=patience, **options)
    pool.connection_class = _heeding_refusals(pool, folder)
    single = Redis.from_pool(pool)
    try:
        mode = await _mode(single)
    except BaseException:
        await single.aclose()
        raise
    if mode == "standalone":
        return single
    await single.aclose()
    if mode == "sentinel":
        raise ConfigError(
            "The Redis URL leads to a Sentinel, which driftwire does not support. Give an address that follows the "
            "primary, such as a proxy's or a managed Redis's, or use a Redis Cluster."
        )
    return await RedisCluster.from_url(url, require_full_coverage=False, **options).initialize()


async def _mode(redis: Client) -> str:
    """By HELLO, which every user may send. INFO is among the @dangerous commands."""
    try:
        hello = await redis.execute_command("HELLO", 2)
    except exceptions.ResponseError:  # A proxy or an old Redis does not know it.
        return str((await redis.info("server")).get("redis_mode", "standalone"))
    return str(hello[hello.index(b"mode") + 1].decode())


def _heeding_refusals(pool: BlockingConnectionPool, folder: Path | None) -> type:
    class Connection(pool.connection_class):  # type: ignore[name-defined]
        async def read_response(self, *args: Any, **options: Any) -> Any:
            if options.get("push_request") and self.should_reconnect():  # A subscription never returns to the pool.
                raise exceptions.ConnectionError("Redis has failed over")
            try:
                return await super().read_response(*args, **options)
            except (exceptions.ReadOnlyError, exceptions.MasterDownError):
                # After a failover the address leads to the new primary, but open connections stay with the old one.
                await pool.update_active_connections_for_reconnect()
                await pool.disconnect(inuse_connections=False)
                raise
            except exceptions.ResponseError as error:
                refused = isinstance(error, exceptions.OutOfMemoryError) or "MISCONF" in str(error)
                if (refused and folder and is_marked_full(folder)) or "No space left on device" in str(error):
                    raise DiskFull(str(error)) from None
                raise

    return Connection


def is_cluster(redis: Client) -> bool:
    return isinstance(redis, RedisCluster)


async def on_primaries(redis: Client, *command: Any) -> list[Any]:
    """The answer of each node that takes writes."""
    targets = [{"target_nodes": node} for node in redis.get_primaries()] if is_cluster(redis) else [{}]
    return list(await asyncio.gather(*(redis.execute_command(*command, **target) for target in targets)))


async def primaries_info(redis: Client) -> list[dict[str, Any]]:
    """The INFO of each node that takes writes; of none if this user may not ask."""
    try:
        return await on_primaries(redis, "INFO")
    except exceptions.ResponseError:
        return []
