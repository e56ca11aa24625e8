"""The one-step forecast of a fitted channel, which a lone spike does not disturb."""

from typing import Any

from detectors.jit import inline
from detectors.online.preprocess.channel import FEATURES, GAINS, LAGS, WINDOW

OUTLIER = 4.0  # In units of the noise.


@inline
def start(channel: Any, value: float) -> None:
    for j in range(FEATURES):
        channel.features[j] = value - channel.origin
    channel.filtered = 0
    channel.tilt = channel.excess = 0.0


@inline
def _gain(channel: Any, j: int) -> float:
    """A moving average is a plain mean until it has seen enough."""
    return GAINS[j] if channel.filtered * GAINS[j] >= 1.0 else 1.0 / channel.filtered


@inline
def _error_after_outlier(channel: Any, error: float) -> float:
    """The last value was cut, as if a spike. If this one agrees better with the whole of it, put it back."""
    carried = channel.weights[0]
    for j in range(len(GAINS)):
        carried += channel.weights[LAGS + j] * _gain(channel, j)
    restored = error - carried * channel.excess
    if abs(restored) >= abs(error):
        return error
    channel.features[0] += channel.excess
    for j in range(len(GAINS)):
        channel.features[LAGS + j] += _gain(channel, j) * channel.excess
    return restored


@inline
def _push(channel: Any, centred: float) -> None:
    for j in range(LAGS - 1, 0, -1):
        channel.features[j] = channel.features[j - 1]
    channel.features[0] = centred
    for j in range(len(GAINS)):
        channel.features[LAGS + j] += _gain(channel, j) * (centred - channel.features[LAGS + j])


@inline
def forecast_error(channel: Any, value: float, noise: float, fresh: bool) -> float:
    """Take in `value` and return how far it lay from the forecast. A `fresh` value was not part of the fit."""
    centred = value - channel.origin - channel.drift * channel.filtered
    error = centred - channel.level
    if channel.dependent:
        expected = 0.0
        for j in range(1, FEATURES):
            expected += channel.weights[j] * channel.features[j]
        error -= expected + channel.weights[0] * channel.features[0]
        if channel.excess != 0.0:
            error = _error_after_outlier(channel, error)
    cut = min(max(error, -OUTLIER * noise), OUTLIER * noise)
    channel.filtered += 1
    if channel.dependent:
        channel.excess = 0.0
        if cut != error:
            channel.excess = error - cut
            centred -= channel.excess
        _push(channel, centred)
    if fresh and channel.trending:
        # Recursive least squares keeps the line current; the errors of an extrapolated one would all lean one way.
        n = float(min(channel.filtered, WINDOW))
        channel.tilt += 6.0 * cut / (n * (n + 1.0))
        channel.level += (4.0 * n - 2.0) * cut / (n * (n + 1.0)) + channel.tilt
    return error
