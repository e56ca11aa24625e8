"""Prometheus remote write 1.0: a protobuf WriteRequest in one Snappy block."""

import math
import struct
from typing import Any

import cramjam
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from service.common.problems import Problem
from service.ingest.samples import LabelSet, Samples, escape_name

_STALE = 0x7FF0000000000002  # the NaN by which Prometheus says that a series has ended
_DOUBLE = struct.Struct("<d")


def _message(name: str, label: int, *types: int) -> Any:
    """A class that decodes the first fields of a message, as `f1`, `f2`, and skips the others."""
    file = descriptor_pb2.FileDescriptorProto(name=f"{name}.proto", syntax="proto3")
    message = file.message_type.add(name=name)
    for number, kind in enumerate(types, 1):
        message.field.add(name=f"f{number}", number=number, type=kind, label=label)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


# Inner messages stay bytes until they have been counted. A value is read as bits, to tell one NaN from another.
_F = descriptor_pb2.FieldDescriptorProto
_WriteRequest = _message("WriteRequest", _F.LABEL_REPEATED, _F.TYPE_BYTES)  # timeseries
_TimeSeries = _message("TimeSeries", _F.LABEL_REPEATED, _F.TYPE_BYTES, _F.TYPE_BYTES)  # labels, samples
_Label = _message("Label", _F.LABEL_OPTIONAL, _F.TYPE_STRING, _F.TYPE_STRING)  # name, value
_Sample = _message("Sample", _F.LABEL_OPTIONAL, _F.TYPE_FIXED64, _F.TYPE_INT64)  # value, timestamp in ms
_MAX_LABELS = 1000


def parse_write_request(body: bytes, samples: Samples, max_bytes: int) -> None:
    """Add the float samples. Metadata, exemplars and native histograms are skipped."""
    try:
        if cramjam.snappy.decompress_raw_len(body) > max_bytes:
            limit = f"{max_bytes:,} bytes (DRIFTWIRE_MAX_BODY_BYTES)"
            raise Problem(413, f"Unpacked, the body is larger than {limit}. Lower max_samples_per_send.", "body")
        unpacked = bytes(cramjam.snappy.decompress_raw(body))
    except cramjam.DecompressionError as error:
        raise Problem(400, f"The body is not a Snappy block: {error}.", "body") from error
    try:
        for series in _WriteRequest.FromString(unpacked).f1:
            _add_series(_TimeSeries.FromString(series), samples)
    except DecodeError as error:
        raise Problem(400, "The body is not a prometheus.WriteRequest.", "body") from error


def _add_series(series: Any, samples: Samples) -> None:
    samples.count(len(series.f1) // 20 + (not series.f2))
    if len(series.f1) > _MAX_LABELS:
        return samples.refuse(f"a series has more than {_MAX_LABELS:,} labels")
    # To Prometheus an empty label is an absent one.
    labels = {label.f1: label.f2 for label in map(_Label.FromString, series.f1) if label.f2}
    if "__name__" not in labels:
        return samples.refuse("a series has no __name__")
    metric = escape_name(labels.pop("__name__"))
    label_set = LabelSet(labels)
    name = label_set.stream_name(metric)
    for sample in map(_Sample.FromString, series.f2):
        time = sample.f2 * 1000
        if sample.f1 == _STALE:
            samples.count(1)  # no observation and no sign of life: the stream is left to fall silent
        elif fault := samples.time_fault(time):
            samples.count(1)
            samples.refuse(f"{name}: {fault}")
        else:
            (value,) = _DOUBLE.unpack(sample.f1.to_bytes(8, "little"))
            samples.add(name, label_set.labels, time, value if math.isfinite(value) else None)
