"""Fit a channel's model of serial dependence to its recent values and to what earlier windows taught.

The moments of past windows, each in units of its own noise, outlive an alarm. So a stream need not relearn its
dynamics after each change, and a slow wander that once raised an alarm is known for what it is the next time.
"""

import math
from typing import Any

import numpy as np

from detectors.jit import kernel
from detectors.online.preprocess.channel import FEATURES, LAGS, WINDOW
from detectors.online.preprocess.regression import dot, mean, second_moments, select, squared_error
from detectors.online.preprocess.trust import discard_latest, is_trusted

MEMORY = 8192.0  # Rows after which a window's moments have faded to 1/e.
CONFLICT = 12.0  # Log-likelihood by which the past must mispredict the present to be discounted.
PROVEN_TREND = 15.0  # Log-likelihood by which a line must beat every other model.
ROUNDING = 2.0**-49  # Eight units in the last place.


@kernel
def recent(channel: Any, length: int) -> np.ndarray:
    """The newest `length` values, in their order."""
    window = np.empty(length)
    for i in range(length):
        window[i] = channel.values[(channel.count - length + i) & (WINDOW - 1)]
    return window


@kernel
def _typical_step(window: np.ndarray) -> float:
    """The mean absolute step, with steps over four times the result cut to that."""
    steps = np.empty(len(window) - 1)
    for i in range(len(steps)):
        steps[i] = abs(window[i + 1] - window[i])
    typical = mean(steps)
    for _ in range(20):
        for i in range(len(steps)):
            steps[i] = min(steps[i], 4.0 * typical)
        previous, typical = typical, mean(steps)
        if typical >= 0.9 * previous:
            break
    return typical


@kernel
def _without_spikes(window: np.ndarray, limit: float) -> np.ndarray:
    """Replace each value that lies far from the median of the five around it. Lasting steps stay."""
    n = len(window)
    clean = window.copy()
    for i in range(n):
        if max(abs(window[i] - window[max(i - 1, 0)]), abs(window[i] - window[min(i + 1, n - 1)])) > limit:
            at = min(max(i, 2), n - 3)
            a, b, c, d, e = window[at - 2], window[at - 1], window[at], window[at + 1], window[at + 2]
            low, high = max(min(a, b), min(d, e)), min(max(a, b), max(d, e))
            median = max(min(low, high), min(max(low, high), c))
            if abs(window[i] - median) > limit:
                clean[i] = median
    return clean


@kernel
def _measure_grain(channel: Any, window: np.ndarray, typical_step: float) -> None:
    """Note the sensor's step, and as `grain` how much of it shows: all when values rarely move, none without ties."""
    close = 0.05 * typical_step  # Readings of one level may differ in their last digits; by chance, 3% are as close.
    moves, logs = 0, 0.0
    for i in range(1, len(window)):
        moves += abs(window[i] - window[i - 1]) > close
    ties = 1.0 - moves / (len(window) - 1)
    if moves > 0 and ties > 0.15:
        for i in range(1, len(window)):
            if abs(window[i] - window[i - 1]) > close:
                logs += math.log(abs(window[i] - window[i - 1]))
        channel.step = math.exp(logs / moves)
    channel.grain = channel.step * ties**2.5 if ties > 0.15 else 0.0


@kernel
def _slope(series: np.ndarray) -> tuple[float, float]:
    """The least-squares slope of a centred series, and the share of its variance that the line explains."""
    n = len(series)
    product = 0.0
    for i in range(n):
        product += (i - 0.5 * (n - 1)) * series[i]
    slope = product / (n * (n * n - 1) / 12.0)
    return slope, slope * product / max(dot(series, series), 1e-300)


@kernel
def _own_fit(series: np.ndarray, slope: float, floor: float) -> tuple[np.ndarray, np.ndarray, int, float, float]:
    """Moments, means and rows of one window, then the noise variance and the cost of its best model."""
    moments, means, rows = second_moments(series, slope)
    weights, paid, _ = select(moments, float(rows), 1.0)
    variance = max(squared_error(moments, weights), 1e-10 * moments[FEATURES, FEATURES]) / rows + floor
    return moments, means, rows, variance, 0.5 * rows * math.log(variance) + paid


@kernel
def _pool(
    channel: Any, moments: np.ndarray, rows: int, variance: float, keep: bool | np.bool_
) -> tuple[np.ndarray, float]:
    """This window's moments added to the past's; with `keep`, the sum is the past from now on."""
    fade = math.exp(-rows / MEMORY) if keep else 1.0
    pooled = np.empty_like(moments)
    for i in range(FEATURES + 1):
        for j in range(FEATURES + 1):
            pooled[i, j] = fade * channel.moments[i, j] + moments[i, j] / variance
    for j in range(LAGS, FEATURES):
        # Centring a window takes one unit of noise from these, which would hide a faint wander (Nickell's bias).
        pooled[j, FEATURES] = pooled[FEATURES, j] = pooled[j, FEATURES] + min(0.8, 0.2 * moments[j, j] / variance)
    total = fade * channel.rows + min(rows, moments[FEATURES, FEATURES] / variance + 1.0)  # A constant teaches nothing.
    if keep:
        channel.windows = fade * channel.windows + 1.0
        _set_past(channel, pooled, total, 1.0)
    return pooled, total


@kernel
def _set_past(channel: Any, moments: np.ndarray, rows: float, share: float) -> None:
    for i in range(FEATURES + 1):
        for j in range(FEATURES + 1):
            channel.moments[i, j] = share * moments[i, j]
    channel.rows = share * rows
    channel.windows *= share


@kernel
def fit(channel: Any, window: np.ndarray, keep: bool | np.bool_, closing: bool | np.bool_) -> None:
    """Set the channel's model for a forecast that starts at `window[0]`. `closing` says that an alarm ended it."""
    n = len(window)
    typical_step = _typical_step(window)
    _measure_grain(channel, window, typical_step)
    series = _without_spikes(window, 4.0 * typical_step)
    first, largest = series[0], 0.0
    for i in range(n):
        series[i] -= first
    centre, span = mean(series), 1e-300
    for i in range(n):
        span, largest = max(span, abs(series[i] - centre)), max(largest, abs(series[i] + first))
    span = max(span, ROUNDING * largest, channel.grain)
    for i in range(n):
        series[i] = (series[i] - centre) * (1.0 / span)  # Squares neither overflow nor vanish in these units.
    floor = (ROUNDING * largest / span) ** 2 + (0.5 * channel.grain / span) ** 2 + 1e-30

    moments, means, rows, variance, cost = _own_fit(series, 0.0, floor)
    slope, explained = _slope(series)
    # A regime too young to show a gentle trend inherits it from the one before.
    inherited = channel.trending != 0 and channel.count > channel.age and channel.age < WINDOW and not closing
    price = (0.5 if closing or channel.trending else 1.0) * math.log(n)
    channel.trending = 0
    if inherited or -0.5 * n * math.log(max(1.0 - explained, 1e-300)) > price:
        about_line = _own_fit(series, slope, floor)
        if inherited or about_line[4] + price < cost:
            if keep and about_line[4] + PROVEN_TREND > cost:
                # Wander looks like a trend too, window by window, and must not lose its evidence to it.
                _pool(channel, moments, rows, variance, keep)
                keep = False
            moments, means, rows, variance, cost = about_line
            channel.trending = 1

    if channel.rows > 0.0:
        past, past_rows = _pool(channel, moments, rows, variance, False)
        if squared_error(moments, select(past, past_rows, channel.windows + 1.0)[0]) / variance - rows > 2.0 * CONFLICT:
            _set_past(channel, channel.moments, channel.rows, 0.25)
    windows = channel.windows + 1.0
    pooled, total = _pool(channel, moments, rows, variance, keep)
    weights, _, reversion_error = select(pooled, total, windows)

    memory = total_weight = slow = 0.0
    channel.dependent = 0
    for j in range(FEATURES):
        channel.weights[j] = weights[j]
        channel.dependent += weights[j] != 0.0
        memory += abs(weights[j])
        total_weight += weights[j]
        slow += weights[j] if j >= LAGS else 0.0
    channel.carry = min(max(total_weight - slow, 0.0), 1.0)
    channel.origin = first + centre
    channel.drift = slope * span * channel.trending
    channel.pace = (series[n - 1] - series[0]) * span / (n - 1)
    channel.level = (means[FEATURES] - dot(weights, means[:FEATURES])) * span
    noise = math.sqrt(squared_error(moments, weights) / rows) * span
    # The forecast of a coarse reading errs in patterns of its own, which noise of the step's size drowns.
    wanted = 1.5 * channel.grain * min(1.0, 0.1 + 2.0 * memory)
    channel.dither = wanted * math.sqrt(max(1.0 - (noise / wanted) ** 2, 0.25)) if wanted > 0.0 else 0.0
    channel.scale = max(math.hypot(noise, channel.dither), 1e-3 * channel.grain, ROUNDING * largest, 1e-300)
    drowned = 0.5 * (channel.dither / channel.scale) ** 2
    # How a stream wanders is never known well, and real ones change their pace. Its large moves have their own test.
    wander = min(max(slow if reversion_error > 0.0 else total_weight, 0.0), 1.0) ** 2
    # Negative weights that were chosen by chance make the residuals dependent.
    misjudged = reversion_error * (4.0 if total_weight < 0.0 else 1.0)
    channel.model_doubt[0] = 1.0 + drowned + misjudged + 4.0 * wander
    channel.model_doubt[1] = 1.0 + drowned + 0.05 * wander


@kernel
def learn_from_alarm(channels: np.ndarray, dimension: int, change_index: int) -> None:
    """Keep what the ending regime taught.

    The values since the change count as evidence unless it was abrupt. Were it only the stream's slow wander, or one
    more step of a coarse sensor, leaving them out would hide just what the model has to learn.
    """
    channel = channels[dimension]
    length = min(channel.age, WINDOW, max(channel.age % WINDOW, WINDOW // 2))
    window = recent(channel, length)
    split = length
    while split > 1 and channel.indices[(channel.count - length + split - 1) & (WINDOW - 1)] >= change_index:
        split -= 1
    old, new = window[split - 1], window[length - 1]
    constant = _typical_step(window[: max(split, 2)]) == 0.0
    if split < length:
        surprise = 0.0
        for i in range(length - split):
            surprise += channel.residuals[(channel.count - 1 - i) & (WINDOW - 1)] / (length - split)
        gradual = length - split > 8 and abs(surprise) < (2.0 if channel.dependent else 0.9)
        one_step = channel.grain > 0.0 and 0.85 * channel.step < abs(new - old) < 1.15 * channel.step
        switch_back = constant and new == channel.previous_level
        if switch_back or not (one_step or gradual):
            length = split
            plain_step = channel.dependent == 0 and abs(surprise) > 3.0
            if plain_step or is_trusted(channel):
                discard_latest(channel)
    if length >= 16:
        fit(channel, window[:length], np.bool_(True), np.bool_(True))  # Plain literals would be compiled apart.
    channel.previous_level = old
    if constant and new != old:
        channel.step = abs(new - old)
