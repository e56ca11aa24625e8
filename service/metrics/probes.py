"""Liveness and readiness, for an orchestrator or a load balancer."""

from typing import Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel

from service.common.problems import Problem
from service.storage import keys

router = APIRouter(tags=["Probes"])


class Health(BaseModel):
    status: Literal["ok"]

    model_config = {"json_schema_extra": {"examples": [{"status": "ok"}]}}


@router.get("/healthz", summary="Is the process alive?")
async def healthz() -> Health:
    return Health(status="ok")


@router.get("/readyz", summary="Can it store observations?")
async def readyz(request: Request) -> Health:
    """Answers 503 while Redis is down, loading, read-only or full, and once the server is stopping."""
    if request.app.state.stopping.is_set():
        raise Problem(503, "The server is stopping.")
    # A full Redis still answers PING; only a write tells. On a cluster these reach every node that holds streams.
    pipeline = request.app.state.redis.pipeline(transaction=False)
    for partition in range(keys.PARTITIONS):
        pipeline.set(keys.in_partition(partition, "probe"), b"", xx=True)
    await pipeline.execute()
    return Health(status="ok")
