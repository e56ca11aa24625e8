"""What Prometheus has said about its metrics. It sends that apart from their samples, about once a minute."""

from collections.abc import Collection
from itertools import islice

from service.storage import keys
from service.storage.connection import Client
from service.storage.streams.series import MetricType

_MOST_METRICS = 100_000
_STORED: dict[bytes, MetricType] = {b"counter": "counter", b"gauge": "gauge"}


class MetricTypes:
    def __init__(self, redis: Client) -> None:
        self._redis = redis

    async def note(self, types: dict[str, MetricType]) -> dict[str, MetricType]:
        """Returns those of metrics that had none."""
        room = _MOST_METRICS - await self._redis.hlen(keys.METRIC_TYPES)
        if not (noted := dict(islice(types.items(), max(room, 0)))):
            return {}
        known = await self.of(noted)
        await self._redis.hset(keys.METRIC_TYPES, mapping={**noted})
        return {metric: kind for metric, kind in noted.items() if metric not in known}

    async def of(self, metrics: Collection[str]) -> dict[str, MetricType]:
        stored = await self._redis.hmget(keys.METRIC_TYPES, list(metrics)) if metrics else []
        return {metric: _STORED[kind] for metric, kind in zip(metrics, stored, strict=True) if kind in _STORED}
