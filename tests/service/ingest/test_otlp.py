"""OTLP metrics: from the real SDK, and as the specification spells them in JSON."""

import numpy as np
import pytest
from google.rpc.status_pb2 import Status
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader, MetricExportResult
from opentelemetry.sdk.resources import Resource

from tests.support.series import history, levels, ok, path, status, stored_alarms

SECOND = 10**9
START = 1_700_000_000 * SECOND
PROTOBUF = {"Content-Type": "application/x-protobuf"}


def export(api, *metrics, resource=()):
    body = {"resourceMetrics": [{"resource": {"attributes": resource}, "scopeMetrics": [{"metrics": metrics}]}]}
    response = api.post("/v1/metrics", json=body)
    assert response.headers["content-type"] == "application/json"
    return ok(response)


def point(second, **fields):
    return {"timeUnixNano": str(START + second * SECOND), **fields}


def gauge(name, *points):
    return {"name": name, "gauge": {"dataPoints": points}}


def test_the_sdk_feeds_a_gauge_and_a_counter_and_a_change_in_each_is_reported(server):
    reader = InMemoryMetricReader()
    resource = Resource({"service.name": "shop", "service.version": "1.2", "telemetry.sdk.name": "opentelemetry"})
    meter = MeterProvider([reader], resource, shutdown_on_exit=False).get_meter("test")
    depth, orders = meter.create_gauge("queue.depth"), meter.create_counter("orders")
    exporter = OTLPMetricExporter(f"{server.url}/v1/metrics", compression=Compression.Gzip, timeout=120)
    depths = levels(20, 28, length=200)[:240]
    for tick, sold in enumerate(np.random.default_rng(0).poisson([100] * 200 + [200] * 40).tolist()):
        depth.set(depths[tick], {"queue": "mail"})
        orders.add(sold)
        collected = reader.get_metrics_data()
        for metric in collected.resource_metrics[0].scope_metrics[0].metrics:  # as if collected every ten seconds
            object.__setattr__(metric.data.data_points[0], "time_unix_nano", START + 10 * tick * SECOND)
        assert exporter.export(collected) is MetricExportResult.SUCCESS

    names = {"gauge": 'queue.depth{queue="mail",service.name="shop"}', "counter": 'orders{service.name="shop"}'}
    assert history(server.api, names["gauge"])["values"] == depths
    for kind, name in names.items():
        (alarm,) = stored_alarms(server.api, name)
        assert (200 <= alarm["index"] < 210, alarm["direction"]) == (True, "up")
        assert status(server.api, name)["type"] == kind
    assert "a second" in alarm["summary"]


def test_each_kind_of_metric_in_json_and_sent_twice(api):
    interval = {"startTimeUnixNano": str(START)}
    exemplar = {"traceId": "5b8efff798038103d269b633813fc60c", "spanId": "eee19b7ec3c1b174", "asInt": "1"}
    metrics = [
        gauge(
            "level",
            point(2, asInt="7"),
            point(1, asDouble=0.5, exemplars=[exemplar], future=1),
            point(3, asDouble="NaN"),
        ),
        gauge("level", point(4, flags=1)),
        {"name": "open", "sum": {"aggregationTemporality": 2, "dataPoints": [point(1, asInt=3)]}},
        {
            "name": "hits",
            "sum": {"aggregationTemporality": 1, "isMonotonic": True, "dataPoints": [point(10, asInt=25, **interval)]},
        },
        {"name": "wait", "histogram": {"aggregationTemporality": 2, "dataPoints": [point(1, count="4", sum=1.5)]}},
    ]
    resource = [{"key": "on", "value": {"boolValue": True}}, {"key": "pid", "value": {"intValue": "7"}}]
    assert [export(api, *metrics, resource=resource) for _ in range(2)] == [{}, {}]
    expected = {
        "level": ("gauge", 3),
        "open": ("gauge", 1),
        "hits": ("gauge", 1),
        "wait.count": ("counter", 1),
        "wait.sum": ("counter", 1),
    }
    found = {name: status(api, name + '{on="true",pid="7"}') for name in expected}
    assert {name: (stream["type"], stream["next_index"]) for name, stream in found.items()} == expected
    assert history(api, 'level{on="true",pid="7"}')["values"] == [0.5, 7, None]
    assert history(api, 'hits{on="true",pid="7"}')["values"] == [2.5]


def test_points_that_are_refused_are_counted_and_the_rest_is_stored(api):
    ok(api.put(path("wide"), json={"dimensions": 2}))
    bad = [gauge("untimed", {"asInt": 1}), gauge("wide", point(1, asInt=1), point(2, asInt=2))]
    answer = export(api, *bad, gauge("good", point(1, asInt=1), point(10**9, asInt=2)))["partialSuccess"]
    assert answer["rejectedDataPoints"] == "4"
    assert all(name in answer["errorMessage"] for name in ("untimed", "wide", "a day ahead"))
    assert history(api, "good")["values"] == [1]


@pytest.mark.parametrize(
    ("body", "headers", "code"),
    [
        (b"\xff\xff", PROTOBUF, 400),
        (b"not gzip", PROTOBUF | {"Content-Encoding": "gzip"}, 400),
        (b"", PROTOBUF | {"Content-Encoding": "zstd"}, 415),
        (b"", {"Content-Type": "text/plain"}, 415),
        (bytes(9 * 2**20), PROTOBUF, 413),
        *((text, {"Content-Type": "application/json"}, 400) for text in ("{", "[]", '{"resourceMetrics": 3}')),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_failure_is_a_status_message_in_the_encoding_of_the_request(api, body, headers, code):
    response = api.post("/v1/metrics", content=body, headers=headers)
    assert response.status_code == code
    assert response.json()["message"] if isinstance(body, str) else Status.FromString(response.content).message


def test_an_ingest_key_is_needed_and_an_outage_asks_for_a_retry(serve, redis_server):
    api = serve(api_keys="ingest:0123456789abcdef").api
    refusal = api.post("/v1/metrics", content=b"", headers=PROTOBUF)
    assert refusal.status_code == 401 and "API key" in Status.FromString(refusal.content).message
    api.headers["Authorization"] = "Bearer 0123456789abcdef"
    assert api.post("/v1/metrics", content=b"", headers=PROTOBUF).status_code == 200
    redis_server.kill()
    body = {"resourceMetrics": [{"scopeMetrics": [{"metrics": [gauge("a", point(1, asInt=1))]}]}]}
    response = api.post("/v1/metrics", json=body)
    assert (response.status_code, response.headers["Retry-After"]) == (503, "1")
