"""schemathesis against the service's own OpenAPI document: no 5xx, and no answer outside the schema.

A longer run, with new examples each time: `SCHEMA_EXAMPLES=200 pytest tests/service/test_schema.py --timeout 0`.
"""

import os
from urllib.parse import quote

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from service.app import create_app
from service.settings import Settings
from tests.support.receiver import Receiver
from tests.support.redis_server import RedisServer
from tests.support.series import levels, ok, send
from tests.support.server import Server
from tests.support.webhooks import Hook

LONG_RUN = int(os.environ.get("SCHEMA_EXAMPLES", 0))
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
]
ENDLESS = {"GET /v1/events"}
TAKE_A_URL = {"POST /v1/webhooks", "PATCH /v1/webhooks/{id}"}

schemathesis.serializer.alias("application/x-protobuf", "application/octet-stream")
SCHEMA = schemathesis.openapi.from_dict(create_app(Settings()).openapi())
OPERATIONS = {result.ok().label: result.ok() for result in SCHEMA.get_all_operations()}
assert OPERATIONS.keys() > ENDLESS | TAKE_A_URL


@pytest.fixture(scope="module")
def server():
    # Generated analyses may be huge; they are to be cut short, and never refused for the length of their queue.
    limits = {"analysis_timeout": 5 if LONG_RUN else 1, "analysis_processes": 1, "max_open_analyses": 100_000}
    limits["max_webhooks"] = 1000
    with RedisServer() as redis, Server(redis_url=redis.url, **limits) as running:
        yield running


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as running:
        yield running


def existing(api, receiver, operation):
    """Path parameters that name something, since generated ones only ever get a 404."""
    if "{" not in operation.path:
        return {}
    stream = f"for {operation.label}".replace("/", " ")
    match operation.path.split("/")[2]:
        case "streams":
            # Too few for a calibration, which takes many seconds, unless there is time.
            send(api, stream, levels(0, 5, length=300 if LONG_RUN else 50))
            return {"name": stream}
        case "alarms":
            return {"id": send(api, stream, levels(0, 8))["alarms"][0]["id"]}
        case "incidents":
            return {"id": send(api, stream, levels(0, 8))["alarms"][0]["incident"]}
        case "rules":
            return {"id": ok(api.post("/v1/rules", json={"streams": stream}), 201)["id"]}
        case "analyses":
            return {"id": api.post("/v1/analyses/preview?wait=0", json={"values": [1, 2]}).json()["id"]}
        case "webhooks":
            hook = Hook(api, receiver.url, streams="no stream")
            return {"id": hook.id, "delivery": ok(api.post(f"{hook.path}/test"))["id"]}


@pytest.mark.filterwarnings("ignore:Do not use the `random` module")
@pytest.mark.parametrize("label", sorted(OPERATIONS.keys() - ENDLESS))
def test_generated_requests(server, receiver, label):
    operation = OPERATIONS[label]
    known = existing(server.api, receiver, operation)
    cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode])

    @settings(
        max_examples=LONG_RUN or (2 if label.endswith("calibrate") else 5),  # Each calibration starts a process.
        derandomize=not LONG_RUN,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases, st.integers(0, 3))
    def check(case, choice):
        if label in TAKE_A_URL:  # A generated URL would really be called.
            case.body = {**(case.body if isinstance(case.body, dict) else {}), "url": receiver.url}
        if choice < 3:
            case.path_parameters = {name: known.get(name) for name in case.path_parameters or {}}
        if not LONG_RUN and any(parameter.name == "wait" for parameter in operation.query):
            case.query = {**case.query, "wait": 0}
        case.call_and_validate(base_url=server.url, checks=CHECKS, timeout=180)

    check()
    for kind in ("rules", "webhooks"):  # They would apply to the streams of the next operation.
        for item in ok(server.api.get(f"/v1/{kind}", params={"limit": 1000}))["items"]:
            ok(server.api.delete(f"/v1/{kind}/{quote(item['id'], safe='')}"), 204)
