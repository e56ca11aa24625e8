"""What the multinomial test returns."""

from dataclasses import dataclass
from typing import Literal

Statistic = Literal["G", "G_prime", "W"]
Method = Literal["asymptotic", "simulated"]


@dataclass(frozen=True)
class MultinomialStep:
    """One test of the binary segmentation, on the rows from `start` up to but without `end`."""

    start: int
    end: int
    change_index: int
    statistic: float | None
    """None where G or G′ is not defined; the simulated p-value is valid all the same."""
    max_divergence: float
    """The largest T of eq. (5) over the splits."""
    p_value: float
    method: Method
    asymptotic_p_value: float | None
    asymptotic_critical_value: float
    significant: bool


@dataclass(frozen=True)
class MultinomialSegment:
    start: int
    end: int
    counts: tuple[int, ...]
    shares: tuple[float, ...]


@dataclass(frozen=True)
class MultinomialResult:
    """`statistic`, `p_value`, `change_index` and `method` are those of the first split, significant or not."""

    statistic: float | None
    p_value: float
    change_index: int | None
    """None if there is nothing to compare: counts in one row or one category only."""
    method: Method
    change_points: tuple[int, ...]
    segments: tuple[MultinomialSegment, ...]
    steps: tuple[MultinomialStep, ...]
    categories: tuple[str, ...] | None
    """The labels in the order of `counts` and `shares`, if labels were given."""
    warnings: tuple[str, ...]
