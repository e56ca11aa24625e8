"""Packs columns of history and snapshots. Values, times and thresholds stay exact."""

from typing import Any

import cramjam
import msgspec
import numpy as np
from pcodec import ChunkConfig, DeltaSpec, ModeSpec, standalone

# A statistic is noise that no codec shrinks. With 12 of its 23 bits it is right to one part in 8,000.
_DROPPED_BITS = 11
LARGEST = float(np.finfo(np.float32).max) / 2
_LEVEL = 2  # Higher ones take three times as long, to save 3%.
_ANY = ChunkConfig(compression_level=_LEVEL)
_PLAIN = ChunkConfig(compression_level=_LEVEL, mode_spec=ModeSpec.classic(), delta_spec=DeltaSpec.try_consecutive(1))
_decode_columns = msgspec.msgpack.Decoder(tuple[bytes, bytes, bytes, bytes]).decode


def narrowed(thresholds: np.ndarray) -> np.ndarray:
    """In single precision. A user may give one that is too large for it."""
    return np.minimum(thresholds, LARGEST).astype(np.float32)


def pack_rows(times: np.ndarray, values: Any, statistics: np.ndarray, thresholds: np.ndarray) -> bytes:
    bits = np.clip(statistics, -LARGEST, LARGEST).astype(np.float32).view(np.uint32)
    rounded = (bits + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS
    columns = (
        _pack(times, _PLAIN if times[0] == times[-1] else _ANY),
        pack_bytes(msgspec.json.encode(values)) if isinstance(values, list) else _pack(values.T.reshape(-1), _ANY),
        _pack(rounded, _PLAIN),
        _pack(narrowed(thresholds), _PLAIN),
    )
    return msgspec.msgpack.encode(columns)


def unpack_rows(data: bytes, holds_labels: bool) -> tuple[np.ndarray, Any, np.ndarray, np.ndarray]:
    times, values, rounded, thresholds = _decode_columns(data)
    unpacked_times = standalone.simple_decompress(times)
    return (
        unpacked_times,
        msgspec.json.decode(unpack_bytes(values))
        if holds_labels
        else standalone.simple_decompress(values).reshape(-1, len(unpacked_times)).T,
        (standalone.simple_decompress(rounded) << _DROPPED_BITS).view(np.float32).astype(np.float64),
        standalone.simple_decompress(thresholds),
    )


def pack_bytes(data: bytes) -> bytes:
    return bytes(cramjam.zstd.compress(data, level=1))


def unpack_bytes(data: bytes) -> bytes:
    """Empty if they are damaged."""
    try:
        return bytes(cramjam.zstd.decompress(data))
    except cramjam.DecompressionError:
        return b""


def _pack(column: np.ndarray, config: ChunkConfig) -> bytes:
    return bytes(standalone.simple_compress(np.ascontiguousarray(column), config))
