"""Observations over HTTP."""

import asyncio
import hashlib
from typing import Annotated, Any

from fastapi import APIRouter, Header, Request, Response

from detectors.monitor.durations import seconds
from service.common.names import StreamName
from service.common.problems import Problem
from service.common.responses import json_response
from service.engine.batch import MOST_STREAMS, Batch, key_digest
from service.engine.intake import IngestResult, Outcome
from service.engine.queue import Streams
from service.engine.store import Unsure
from service.ingest.json_batch import parse_batch, parse_json
from service.ingest.models import BATCH_SCHEMA, MANY_SCHEMA, Ingested, IngestedMany, body_of
from service.storage import keys

router = APIRouter(tags=["Ingest"])

OBSERVATIONS_PATH = "/v1/streams/{name}/observations"
LARGE_BODY = 128 * 1024
_KEY = "Idempotency-Key"

IdempotencyKey = Annotated[
    str | None,
    Header(alias=_KEY, description="A batch sent again under this key is applied once, with the same reply."),
]


async def ingest_body(streams: Streams, name: str, body: bytes, key: str | None) -> IngestResult:
    batch = _parse(body) if len(body) < LARGE_BODY else await asyncio.to_thread(_parse, body)
    if key is not None:
        batch.key = key_digest(key, _KEY)
    outcome = await streams.ingest(name, batch)
    if isinstance(outcome, Problem):
        raise outcome
    return outcome


def _parse(body: bytes) -> Batch:
    return parse_batch(parse_json(body))


@router.post(
    OBSERVATIONS_PATH,
    summary="Send observations",
    response_model=Ingested,
    openapi_extra=body_of(BATCH_SCHEMA, {"values": [20.1, 20.3, None, 19.9]}),
)
async def send_observations(request: Request, name: StreamName, key: IdempotencyKey = None) -> Response:
    """Creates the stream on first use. The batch is applied whole or not at all, and is stored before the reply.

    The WebSocket at `/v1/streams/{name}/ws` takes the same bodies as messages, and answers each in order.
    """
    return json_response(await ingest_body(request.app.state.streams, name, await request.body(), key))


@router.post(
    "/v1/observations",
    summary="Send observations of many streams",
    response_model=IngestedMany,
    openapi_extra=body_of(MANY_SCHEMA, {"streams": {"pump-7": {"values": [20.1, 20.3]}, "EUR/USD": {"value": 1.08}}}),
)
async def send_many(request: Request, key: IdempotencyKey = None) -> Response:
    """Each stream's batch stands or falls alone: look at `failed`. The answer is 503 if the whole can be sent again."""
    streams: Streams = request.app.state.streams
    body = await request.body()
    parsed = _parse_many(body) if len(body) < LARGE_BODY else await asyncio.to_thread(_parse_many, body)
    batches = {name: batch for name, batch in parsed.items() if isinstance(batch, Batch)}
    if key is not None:
        digest = key_digest(key, _KEY)
        await _claim_key(streams, digest, parsed)
        for batch in batches.values():
            batch.key = digest
    outcomes: dict[str, Outcome] = parsed | await streams.ingest_many(batches)  # type: ignore[assignment]

    problems = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Problem)}
    unavailable = next((problem for problem in problems.values() if problem.status == 503), None)
    untouched = len(problems) == len(outcomes) and not any(isinstance(problem, Unsure) for problem in problems.values())
    if unavailable and (key is not None or untouched):
        raise unavailable
    results = outcomes | {name: problem.document() for name, problem in problems.items()}
    return json_response({"streams": results, "failed": len(problems)})


def _parse_many(body: bytes) -> dict[str, Batch | Problem]:
    document = parse_json(body)
    if type(document) is not dict or type(document.get("streams")) is not dict:
        raise Problem(422, 'The body should be like {"streams": {"pump-7": {"values": [1.5]}}}.', "streams")
    if unknown := document.keys() - {"streams", "notify"}:
        raise Problem(
            422, f"Unknown field {min(unknown)[:100]!r}. The body has streams and notify.", min(unknown)[:100]
        )
    if type(notify := document.get("notify", True)) is not bool:
        raise Problem(422, "notify should be true or false.", "notify")
    if len(document["streams"]) > MOST_STREAMS:
        raise Problem(413, f"A request has at most {MOST_STREAMS:,} streams.", "streams")
    return {_encodable(name): _parse_one(part, notify) for name, part in document["streams"].items()}


def _encodable(name: str) -> str:
    try:
        name.encode()
    except UnicodeError:
        raise Problem(422, f"The name {name[:200]!a} is not valid Unicode.", "streams") from None
    return name


def _parse_one(document: Any, notify: bool) -> Batch | Problem:
    try:
        batch = parse_batch(document)
    except Problem as problem:
        return problem
    batch.notify &= notify
    return batch


async def _claim_key(streams: Streams, key: bytes, parsed: dict[str, Batch | Problem]) -> None:
    """Each stream would notice its own batch changing under a key, but not a change in which streams there are."""
    digest = hashlib.sha256()
    for name, batch in sorted(parsed.items()):
        digest.update(name.encode() + b"\0" + (batch.fingerprint() if isinstance(batch, Batch) else b""))
    lifetime = max(1, round(seconds(streams.context.settings.idempotency_ttl)))
    earlier = await streams.context.redis.set(keys.request(key), digest.digest(), nx=True, get=True, ex=lifetime)
    if earlier not in (None, digest.digest()):
        raise Problem(422, "This idempotency key was used before with another body.", _KEY)
