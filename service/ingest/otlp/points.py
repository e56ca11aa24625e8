"""Turns the data points of an OTLP export into samples."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.metrics.v1.metrics_pb2 import AGGREGATION_TEMPORALITY_DELTA as DELTA
from opentelemetry.proto.metrics.v1.metrics_pb2 import DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK as ENDED

from service.common.problems import Problem
from service.ingest.samples import LabelSet, Samples, escape_name
from service.storage.streams.series import MetricType

# These describe a resource but do not tell it from another. In a name they would start new streams at each upgrade.
_DESCRIPTIVE = (
    *("telemetry.", "os.", "service.version", "host.cpu.", "host.ip", "host.mac"),
    *("process.command", "process.executable.path", "process.runtime.", "process.owner", "process.parent_pid"),
)
_LABEL_CHARACTERS_OF_A_SAMPLE = 500


def parse_export(body: bytes, as_json: bool, samples: Samples) -> None:
    export = ExportMetricsServiceRequest()
    try:
        if not as_json:
            export.ParseFromString(body)
        elif isinstance(document := json.loads(body), dict):
            json_format.ParseDict(document, export, ignore_unknown_fields=True)
        else:
            raise ValueError("it should be an object")
    except (DecodeError, json_format.ParseError, ValueError, TypeError, OverflowError, RecursionError) as error:
        raise Problem(400, f"The body is not an ExportMetricsServiceRequest: {str(error)[:300]}", "body") from None
    for resource in export.resource_metrics:
        attributes = _labels(resource.resource.attributes)
        shared = {key: value for key, value in attributes.items() if not key.startswith(_DESCRIPTIVE)}
        for scope in resource.scope_metrics:
            for metric in scope.metrics:
                samples.count(1)
                if kind := metric.WhichOneof("data"):
                    _add_metric(escape_name(metric.name), kind, getattr(metric, kind), shared, samples)


def _add_metric(name: str, kind: str, data: Any, shared: dict[str, str], samples: Samples) -> None:
    is_delta = getattr(data, "aggregation_temporality", None) == DELTA
    is_counter = not is_delta and getattr(data, "is_monotonic", kind != "gauge")
    stream_type: MetricType = "counter" if is_counter else "gauge"
    for point in data.data_points:
        labels = shared | _labels(point.attributes)
        # A resource's attributes are sent once and spelled for every point, so they count towards the request's size.
        samples.count(1 + (len(name) + sum(map(len, (*labels, *labels.values())))) // _LABEL_CHARACTERS_OF_A_SAMPLE)
        if point.flags & ENDED:  # No sign of life: the stream is left to fall silent.
            continue
        time, seconds = point.time_unix_nano // 1000, (point.time_unix_nano - point.start_time_unix_nano) / 1e9
        if fault := _fault(name, time, samples) or (is_delta and _interval_fault(point, seconds)):
            samples.refuse(f"{name[:200]}: {fault}")
            continue
        label_set = LabelSet(labels)
        for suffix, value in _values(kind, point):
            value = value / seconds if is_delta else value
            samples.add(label_set.series(name + suffix, stream_type), time, value if math.isfinite(value) else None)


def _fault(name: str, time: int, samples: Samples) -> str | None:
    if not name:
        return "a metric has no name"
    return samples.time_fault(time) if time else "a point has no time"


def _interval_fault(point: Any, seconds: float) -> str | None:
    return None if point.start_time_unix_nano and seconds > 0 else "a delta needs a start time before its time"


def _values(kind: str, point: Any) -> Iterator[tuple[str, float]]:
    if kind in ("gauge", "sum"):
        field = point.WhichOneof("value")
        yield "", float(getattr(point, field)) if field else math.nan
        return
    yield ".count", float(point.count)
    if kind == "summary" or point.HasField("sum"):
        yield ".sum", point.sum


def _labels(attributes: Iterable[Any]) -> dict[str, str]:
    return {pair.key: text for pair in attributes if pair.key and (text := _text(pair.value))}


def _text(value: Any) -> str:
    match kind := value.WhichOneof("value"):
        case None:
            return ""
        case "bool_value":
            return "true" if value.bool_value else "false"
        case "bytes_value":
            return str(value.bytes_value.hex())
        case "array_value":
            return f"[{','.join(map(_text, value.array_value.values))}]"
        case "kvlist_value":
            return f"{{{','.join(map('='.join, sorted(_labels(value.kvlist_value.values).items())))}}}"
    return str(getattr(value, kind))
