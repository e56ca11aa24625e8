"""Carry a detector over from an earlier revision. No old algorithm is kept: a new detector learns the recent past."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from detectors.online import state, thresholds
from detectors.online.detector import Detector
from detectors.online.methods.categorical.labels import Labels

Arrays = dict[str, np.ndarray]

# A dump says where a dimension's values lie: the last 2,048 in single precision, and 1,024 exactly. The first did not.
_RECENT_VALUES_1 = {
    "names": ["count", "values", "indices", "anchor", "ticks", "period"],
    "formats": ["<i8", "(1024,)<f8", "(1024,)<i8", "<f8", "(2048,)<f4", "<i8"],
    "offsets": [4104, 4160, 12352, 22464, 22536, 47112],
    "itemsize": 49344,
}
_LONGEST_CATEGORICAL_PAST = 16_384  # Missing observations included.


@contextmanager
def relearning(detector: Detector, length: int, forgotten: int, old_threshold: float | None) -> Iterator[None]:
    """Within this, give a new detector the last `length` observations, and drop its alarms.

    The `forgotten` ones before them count towards the warm-up. A threshold that has yet to be simulated is stood in
    for by the old one, which only decides where the past's regimes end.
    """
    detector._shorten_warmup(max(detector.warmup - forgotten, length // 2))  # Some of them may be missing.
    waits = detector.threshold is None
    if waits:
        detector.threshold = old_threshold or thresholds.NEVER
    try:
        yield
    finally:
        if waits:
            detector.threshold = None


def rebuild(detector: Detector, header: dict[str, Any], payload: memoryview) -> None:
    """Bring a new detector to where the dumped one stood."""
    end, ticks = header["next_index"], header["next_index"] - header["origin"]
    state.require(type(end) is int and type(ticks) is int and 0 <= ticks <= end < 2**62, "index")
    arrays = state.unpack(dict(header["arrays"]), payload)
    past = (_categories if detector.method == "categorical" else _numbers)(arrays, header, ticks)
    curve, arl = header["curve"], detector.options["arl"]
    old_threshold = thresholds.threshold_for(thresholds.checked_curve(curve), arl) if curve and arl else None
    detector._first_index = end - len(past)
    with relearning(detector, len(past), end - len(past), old_threshold):
        detector.update(past)


def _numbers(arrays: Arrays, header: dict[str, Any], ticks: int) -> np.ndarray:
    layout = np.dtype(header["notes"].get("recent", _RECENT_VALUES_1))
    channels = arrays["channels"].view(layout)
    # The ring goes by the cycle's clock, in which ticks may have been skipped.
    end, kept = int(channels["end"][0]) if "end" in (layout.names or ()) else ticks, channels["ticks"].shape[1]
    start = max(end - min(kept, ticks), 0)
    past = np.empty((end - start, len(channels)))
    for column, channel in zip(past.T, channels, strict=True):
        column[:] = channel["ticks"][np.arange(start, end) % kept].astype(float) + channel["anchor"]
        if not channel["period"] and end == ticks:  # With a cycle, the exact values have had it taken out.
            ago = (ticks - channel["indices"][: channel["count"]].astype(np.int64)) % 2**32
            column[-ago[ago <= len(column)]] = channel["values"][: len(ago)][ago <= len(column)]
    return past


def _categories(arrays: Arrays, header: dict[str, Any], ticks: int) -> Any:
    """The observations of the present regime, as far as they were kept."""
    indices, seen = arrays["indices"].view("<i8"), int(arrays["tally"][:8].view("<i8")[0])
    places = np.arange(max(seen - len(indices), 0), seen) % len(indices)
    places = places[indices[places] >= ticks - _LONGEST_CATEGORICAL_PAST]
    start = int(indices[places[0]]) if len(places) else ticks
    if header["dimensions"] > 1:
        rows = np.zeros((ticks - start, header["dimensions"]))
        rows[indices[places] - start] = arrays["kept"].view("<f4").reshape(len(indices), -1)[places]
        return rows
    names = Labels(header["notes"]["labels"], header["notes"]["guests"])
    labels = np.full(ticks - start, None, object)
    labels[indices[places] - start] = [names.name(int(code)) for code in arrays["kept"].view("<u2")[places]]
    return labels.tolist()
