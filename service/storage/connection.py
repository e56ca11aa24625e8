"""Connects to a single Redis or to a Cluster, whichever the URL leads to."""

import asyncio
import logging
import time
from typing import Any, TypeAlias

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

log = logging.getLogger(__name__)

# Redis or RedisCluster. The two share their commands but no type, and their annotations cover blocking use as well.
Client: TypeAlias = Any

_MAX_CONNECTIONS = 256
_STARTUP_PATIENCE = 60.0


async def connect(url: str, patience: float = 10) -> Client:
    """Waits for Redis to come up, since it is often started at the same moment as the service."""
    started = time.monotonic()
    warned = False
    while True:
        try:
            return await _open(url, patience)
        except exceptions.AuthenticationError:
            raise
        except (exceptions.ConnectionError, exceptions.TimeoutError, exceptions.RedisClusterException) as error:
            if time.monotonic() - started > _STARTUP_PATIENCE:
                raise
            if not warned:
                log.warning("Waiting for Redis: %s", error)
                warned = True
            await asyncio.sleep(0.2)


async def _open(url: str, patience: float) -> Client:
    options: dict[str, Any] = {
        "socket_timeout": patience,
        "socket_connect_timeout": min(patience, 2),
        "max_connections": _MAX_CONNECTIONS,
        "protocol": 2,
        # A command whose answer was lost may have run. Sending it again unasked could apply a batch twice.
        "retry": Retry(NoBackoff(), 0),
    }
    single = Redis.from_pool(BlockingConnectionPool.from_url(url, timeout=patience, **options))
    try:
        clustered = (await single.info("cluster")).get("cluster_enabled")
    except BaseException:
        await single.aclose()
        raise
    if not clustered:
        return single
    await single.aclose()
    return await RedisCluster.from_url(url, require_full_coverage=False, **options).initialize()


def is_cluster(redis: Client) -> bool:
    return isinstance(redis, RedisCluster)


async def primaries_info(redis: Client) -> list[dict[str, Any]]:
    """The INFO of each node that takes writes."""
    if is_cluster(redis):
        return list(await asyncio.gather(*(redis.info(target_nodes=node) for node in redis.get_primaries())))
    return [await redis.info()]


async def durability_warnings(redis: Client) -> list[str]:
    """The ways in which this Redis is set up to lose data."""
    warnings = set()
    for info in await primaries_info(redis):
        policy = info.get("maxmemory_policy", "noeviction")
        if info.get("maxmemory") and policy != "noeviction":
            warnings.add(f"Redis may evict keys (maxmemory-policy {policy}), which damages streams. Set noeviction.")
        if not info.get("aof_enabled"):
            warnings.add("Redis does not persist every write, so its restart loses data. Set appendonly yes.")
    return sorted(warnings)
