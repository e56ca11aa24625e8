"""How long the contrastive detector takes to notice a change."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from detectors.bounds.classes import AnyClass, Bounded, Delta, FunctionClass, GaussianMean, Horizon, Neural, log
from detectors.bounds.distributions import Normal
from detectors.bounds.divergence import Divergence, divergence_of
from detectors.bounds.simulation import SimulatedDelay, simulate_delay
from detectors.bounds.sources import NamedPair, Pair, read_pair
from detectors.bounds.threshold import equivalent_arl, finite, notes_on, within_range
from detectors.checks import Progress, Seed, checked
from detectors.errors import InputError

_DELAYS_SHOWN = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
_LEAST_DIVERGENCE = 1e-12


@dataclass(frozen=True)
class ExpectedStatistic:
    delay: int
    at_least: float


@dataclass(frozen=True)
class ExactDelay:
    """No constant is hidden in these. They are as good as the divergence and the `threshold` that they rest on."""

    gap: float
    """JS(p, q) − ρ²/16."""
    expected_statistic: tuple[ExpectedStatistic, ...]
    """Lemma II.2: the mean of the statistic so many observations after the change."""
    threshold: float
    """The one given, or else the threshold's rate."""
    delay_to_threshold: int | None
    """When that mean is sure to have reached the threshold. None if too little came before the change."""
    least_change_index: float | None
    """The condition of Theorem II.8 on τ*, for a class that is bounded."""


@dataclass(frozen=True)
class DelayRates:
    threshold: float
    delay: float


@dataclass(frozen=True)
class DelayBound:
    """`exact` and `rate` are None if the theory promises nothing: the class cannot tell the two laws apart."""

    jensen_shannon: Divergence
    exact: ExactDelay | None
    rate: DelayRates | None
    simulated: SimulatedDelay | None
    source: str
    notes: tuple[str, ...]


@checked
def delay_bound(
    before: Any,
    after: Any,
    *,
    function_class: Annotated[
        FunctionClass | None, Field(description="Default: gaussian_mean for a shift of a normal mean, else bounded.")
    ] = None,
    horizon: Horizon = 1000,
    delta: Delta = 0.05,
    change_index: Annotated[int, Field(ge=1, le=10**6, description="τ*: observations before the change.")] = 500,
    threshold: Annotated[float | None, Field(gt=0, le=1e12, description="For the exact numbers.")] = None,
    runs: Annotated[int, Field(ge=0, le=10_000, description="Simulated runs; 0 for none.")] = 100,
    detector: Annotated[
        dict[str, Any] | None,
        Field(description="What to simulate. Default: falcon (categorical for labels), with the arl of T and δ."),
    ] = None,
    seed: Seed = 0,
    progress: Progress | None = None,
) -> DelayBound:
    """The bounds on the delay for a change from `before` to `after`, beside a simulated delay.

    The two are named distributions, as in `{"distribution": "normal", "mean": 1}`, or samples.
    """
    pair = read_pair(before, after)
    divergence = divergence_of(pair)
    chosen = _fit_class(function_class, pair, divergence.value)
    notes = notes_on(chosen)
    gap = divergence.value - chosen.approximation_error**2 / 16
    exact = rate = simulated = None
    if gap > _LEAST_DIVERGENCE:
        with within_range():
            rate = DelayRates(chosen.threshold_rate(horizon, delta), finite(chosen.delay_rate(horizon, delta, gap)))
            exact = _exact(chosen, gap, threshold or rate.threshold, change_index, delta)
        if exact.least_change_index and change_index < exact.least_change_index:
            notes.append(f"Theorem II.8 needs {exact.least_change_index:.6g} observations before the change.")
    else:
        notes.append("The divergence is no more than ρ²/16, so the theory promises no detection.")
    if function_class is None and isinstance(chosen, Bounded):
        notes.append("No function_class was given: the bounds assume that ln(p/q) lies in a class with B = 1, d = 2.")
    if not divergence.exact:
        notes.append("The divergence is estimated from the samples, and every bound rests on it.")
    if runs:
        simulated = simulate_delay(
            pair,
            detector or {},
            arl=equivalent_arl(horizon, delta),
            dimensions=chosen.dimensions if isinstance(chosen, GaussianMean) else 1,
            change_index=change_index,
            level=1 - delta,
            runs=runs,
            seed=seed,
            progress=progress,
        )
    return DelayBound(divergence, exact, rate, simulated, chosen.source, tuple(notes))


def _fit_class(given: AnyClass | None, pair: Pair, divergence: float) -> AnyClass:
    """The corollaries' classes depend on the change."""
    snr = None
    if isinstance(pair, NamedPair):
        before, after = pair.before, pair.after
        if isinstance(before, Normal) and isinstance(after, Normal) and before.std == after.std:
            snr = abs(after.mean - before.mean) / before.std
    if given is None:
        given = Bounded(kind="bounded") if snr is None else GaussianMean(kind="gaussian_mean")
    if isinstance(given, Neural):
        return given.model_copy(update={"divergence": divergence})
    if not isinstance(given, GaussianMean):
        return given
    if snr is None:
        raise InputError("gaussian_mean needs two named normal distributions with the same std", "function_class")
    return given.model_copy(update={"snr": snr})


def _exact(chosen: AnyClass, gap: float, threshold: float, tau: int, delta: float) -> ExactDelay:
    least_change_index = None
    if isinstance(chosen, Bounded | Neural):
        confidence = log(1 / delta)
        least = chosen.bound**2 * confidence / gap**2 + (6 * chosen.bound * confidence + 2 * threshold) / gap
        least_change_index = float(math.ceil(least))
    # The mean grows as 2τ(t − τ)/t · gap, which tends to 2τ · gap.
    room = 2 * tau * gap - threshold
    return ExactDelay(
        gap=gap,
        expected_statistic=tuple(ExpectedStatistic(h, 2 * tau * h / (tau + h) * gap) for h in _DELAYS_SHOWN),
        threshold=threshold,
        delay_to_threshold=math.ceil(threshold * tau / room) if room > 0 else None,
        least_change_index=least_change_index,
    )
