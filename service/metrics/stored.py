"""Gauges read from Redis at each scrape. They describe the whole deployment, so every replica gives the same."""

import asyncio

from fastapi import FastAPI
from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from service.problems import Problem
from service.storage.connection import UNAVAILABLE, Client
from service.storage.keys import PARTITIONS, outbox
from service.webhooks.dispatcher import Dispatcher

_PATIENCE_SECONDS = 3  # Well within Prometheus's time-out: a scrape matters most while Redis is away.


async def stored_metrics(app: FastAPI) -> list[Metric]:
    try:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            metrics = [*await _partitions(app.state.redis), *await _webhooks(app.state.webhooks)]
    except (TimeoutError, Problem, *UNAVAILABLE):
        metrics = []
    return [GaugeMetricFamily("driftwire_redis_up", "1 if this scrape could read Redis.", bool(metrics)), *metrics]


async def _partitions(redis: Client) -> list[Metric]:
    pipeline = redis.pipeline(transaction=False)
    for partition in range(PARTITIONS):
        pipeline.xlen(outbox(partition))
    waiting = sum(await pipeline.execute())
    return [GaugeMetricFamily("driftwire_outbox_events", "Events committed and not yet handed on.", waiting)]


async def _webhooks(dispatcher: Dispatcher) -> list[Metric]:
    def gauge(name: str, meaning: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"driftwire_webhook_{name}", meaning, labels=["webhook"])

    enabled = gauge("enabled", "0 if the webhook is disabled.")
    pending = gauge("pending_deliveries", "Deliveries that wait or are being retried.")
    failing = gauge("failing", "1 if the webhook's last attempt failed.")
    for subscription in await dispatcher.subscriptions.all():
        health = await dispatcher.queue(subscription.id).health()
        enabled.add_metric([subscription.id], subscription.enabled)
        pending.add_metric([subscription.id], health.pending)
        failing.add_metric([subscription.id], health.last_error is not None)
    return [enabled, pending, failing]
