"""The band in which a stream's values usually lie, for charts. At each row it rests on earlier rows alone."""

import numpy as np

_WINDOW = 1000
_FEWEST_ROWS = 30
_MOST_UPDATES = 250
_CYCLES = 7
# One standard deviation each way, if the values were Gaussian. Neither spikes nor a short fault move these.
_QUANTILES = (0.16, 0.5, 0.84)
_DEVIATIONS = 3


def usual_range(values: np.ndarray, period: int | None, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper edge at these positions, which are in order. NaN where too little came before."""
    low, high = np.full((2, len(positions), values.shape[1]), np.nan)
    with np.errstate(all="ignore"):
        cycle = _cycle(values, period) if period else np.zeros_like(values)
        rest = values - cycle
        for part in np.array_split(np.arange(len(positions)), max(1, min(len(positions), _MOST_UPDATES))):
            if len(part) and (end := positions[part[0]]) >= _FEWEST_ROWS:
                below, middle, above = _quantiles(rest[max(0, end - _WINDOW) : end], *_QUANTILES)
                low[part], high[part] = middle - _DEVIATIONS * (middle - below), middle + _DEVIATIONS * (above - middle)
        return low + cycle[positions], high + cycle[positions]


def _cycle(values: np.ndarray, period: int) -> np.ndarray:
    """The median of the same moment in earlier cycles."""
    earlier = np.full((_CYCLES, *values.shape), np.nan)
    for back in range(1, min(_CYCLES, (len(values) - 1) // period) + 1):
        earlier[back - 1, back * period :] = values[: -back * period]
    return _quantiles(earlier, 0.5)[0]


def _quantiles(table: np.ndarray, *shares: float) -> list[np.ndarray]:
    """Along the first axis, of what is not NaN. numpy's own warns where all is, and is slow."""
    ordered, last = np.sort(table, axis=0), np.maximum((~np.isnan(table)).sum(axis=0, keepdims=True) - 1, 0)

    def at(rank: np.ndarray) -> np.ndarray:
        return np.take_along_axis(ordered, rank.astype(int), axis=0)

    return [(at(np.floor(share * last)) + at(np.ceil(share * last)))[0] / 2 for share in shares]
