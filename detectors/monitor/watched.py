"""What is watched of a stream's stored values, for a chart. It needs no monitor."""

from typing import Any

import numpy as np

from detectors.jit import kernel
from detectors.monitor.clock import SECOND
from detectors.monitor.settings import Meaning
from detectors.monitor.types import Type, counter

UNITS: dict[Type, str | None] = {"gauge": None, "counter": "rate a second", "price": "return, %", "angle": "degrees"}


def watched(settings: Meaning, type: Type, values: np.ndarray, times: Any) -> np.ndarray | None:
    """A counter's rates or a price's returns in percent, with NaN for failed readings. None for plain values."""
    if type in ("gauge", "angle") and not settings.missing_values:
        return None
    values = np.asarray(values, np.float64)
    result = np.where(settings.missing(values), np.nan, values)
    clock = np.arange(len(values)) * SECOND if times is None else np.array(times, np.int64)
    for column in result.T if result.ndim > 1 else [result]:
        if type == "counter":
            column[:] = rates(column, clock, np.zeros(1, counter.COUNTER))
        elif type == "price":
            prices, known = column[column > 0], np.flatnonzero(column > 0)
            column[:] = np.nan
            column[known[1:]] = 100 * (prices[1:] / prices[:-1] - 1)
    return result


def rates(totals: np.ndarray, times: np.ndarray, state: np.ndarray) -> np.ndarray:
    """`state` holds one record, which is brought up to date."""
    own, result = state.copy(), totals.copy()
    _turn_into_rates(result, np.ascontiguousarray(times), own)
    state[:] = own
    return result


@kernel
def _turn_into_rates(totals: np.ndarray, times: np.ndarray, state: np.ndarray) -> None:
    for i in range(len(totals)):
        totals[i] = counter.rate(state[0], totals[i], times[i])
