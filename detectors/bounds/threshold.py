"""The threshold that keeps the contrastive detector quiet for T observations with probability 1 − δ."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from detectors.bounds.classes import (
    AnyClass,
    Bounded,
    Delta,
    FunctionClass,
    GaussianMean,
    Horizon,
    Network,
    Neural,
    SubGaussian,
)
from detectors.checks import checked
from detectors.errors import InputError


@dataclass(frozen=True)
class ExactThreshold:
    calibration_runs: int
    """J: the largest statistic of so many change-free runs of length T is passed with chance at most δ."""
    arl: float
    """The `arl` that makes the same promise, if false alarms come at a steady rate."""
    network: Network | None


@dataclass(frozen=True)
class ThresholdRates:
    threshold: float
    single_split: float | None
    """The statistic at one split, the middle of T, passes this with chance at most δ."""


@dataclass(frozen=True)
class ThresholdBound:
    exact: ExactThreshold
    rate: ThresholdRates
    source: str
    notes: tuple[str, ...]


@checked
def threshold_bound(*, function_class: FunctionClass, horizon: Horizon = 1000, delta: Delta = 0.05) -> ThresholdBound:
    """How the threshold must grow with the class, the horizon and the confidence.

    >>> threshold_bound(function_class={"kind": "bounded"}, horizon=150, delta=0.1).exact.calibration_runs
    9
    """
    single_split = None
    if isinstance(function_class, Bounded | SubGaussian):
        single_split = function_class.statistic_rate(horizon / 4, delta)
    with within_range():
        return ThresholdBound(
            exact=ExactThreshold(
                calibration_runs=math.ceil(1 / delta - 1 - 1e-9),
                arl=equivalent_arl(horizon, delta),
                network=function_class.network() if isinstance(function_class, Neural) else None,
            ),
            rate=ThresholdRates(finite(function_class.threshold_rate(horizon, delta)), single_split),
            source=function_class.source,
            notes=tuple(notes_on(function_class)),
        )


def equivalent_arl(horizon: int, delta: float) -> float:
    return -horizon / math.log1p(-delta)


def notes_on(function_class: AnyClass) -> list[str]:
    notes = ["A rate holds up to a constant that the paper does not give: compare rates, but set no threshold by one."]
    if isinstance(function_class, GaussianMean) and (function_class.snr or 0) > math.log(4 / 3):
        notes.append("Corollary III.2 is proved for a shift of at most ln(4/3) = 0.29 σ; this one is larger.")
    return notes


def finite(value: float) -> float:
    if not math.isfinite(value):
        raise OverflowError
    return value


@contextmanager
def within_range() -> Iterator[None]:
    try:
        yield
    except (OverflowError, ZeroDivisionError):
        raise InputError("the bound is beyond 1e308: the class is too rich for this change", "function_class") from None
