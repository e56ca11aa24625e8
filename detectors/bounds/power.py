"""The power of the consistency test, and the batch that it needs (Mariadassou and Bar-Hen, sections 3.3 and 4.2)."""

import bisect
import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated

from pydantic import Field

from detectors.checks import Alpha, checked
from detectors.offline.consistency.validity import LARGEST_BATCH_SHARE

_NORMAL = NormalDist()
_LARGEST_BATCH = 10**12
_Size = Annotated[int, Field(ge=1, le=_LARGEST_BATCH)]
_Std = Annotated[float, Field(ge=1e-50, le=1e50)]


@dataclass(frozen=True)
class ExactPower:
    """Exact for Gaussian data of known spread, and the limit for any other."""

    power: float | None
    """At `batch_size`, if one was given."""
    needed_batch_size: int | None
    """The least that reaches the asked `power`. None if the reference is too small for any to."""
    detectable_shift: float | None
    """The least shift that `batch_size` detects with the asked `power`."""


@dataclass(frozen=True)
class PowerRates:
    error: float | None
    """k^(−1/2) + k/n: how far the power can be off on data that are not Gaussian (Theorem 3.3)."""


@dataclass(frozen=True)
class ConsistencyPower:
    exact: ExactPower
    rate: PowerRates
    source: str
    notes: tuple[str, ...]


@checked
def consistency_power(
    *,
    reference_size: Annotated[int, Field(ge=2, le=_LARGEST_BATCH, description="n.")],
    shift: Annotated[float, Field(ge=-1e50, le=1e50, description="μ₁ − μ₀, in the units of std.")],
    batch_size: Annotated[_Size | None, Field(description="k. Leave it out to ask only for the needed size.")] = None,
    std: Annotated[_Std, Field(description="σ₀, of the reference.")] = 1.0,
    batch_std: Annotated[_Std | None, Field(description="σ₁. Default: std.")] = None,
    alpha: Alpha = 0.05,
    power: Annotated[float, Field(ge=0.51, le=0.999999, description="The power that is wanted.")] = 0.8,
) -> ConsistencyPower:
    """The chance that the test finds a shift of the mean, and the batch size at which that reaches `power`.

    >>> consistency_power(reference_size=500, shift=0.5).exact.needed_batch_size
    34
    """
    test = _Test(reference_size, std, batch_std or std, -_NORMAL.inv_cdf(alpha / 2))
    # The power is monotone within the range of each of the two tests, but can step down between them.
    last_edgeworth = int(LARGEST_BATCH_SHARE * reference_size)
    needed = None
    for sizes in (range(1, last_edgeworth + 1), range(last_edgeworth + 1, _LARGEST_BATCH + 1)):
        place = bisect.bisect_left(sizes, power, key=lambda size: test.power(size, shift))
        if needed is None and place < len(sizes):
            needed = sizes[place]
    notes = []
    if needed is None:
        notes.append("No batch reaches this power: the mean of the reference is itself too uncertain for this shift.")
    if max(needed or 0, batch_size or 0) > last_edgeworth:
        notes.append("A batch above a quarter of the reference is beyond the theory; it gets the permutation test.")
    if batch_size is None:
        return ConsistencyPower(ExactPower(None, needed, None), PowerRates(None), "Theorem 3.3", tuple(notes))
    exact = ExactPower(test.power(batch_size, shift), needed, test.detectable_shift(batch_size, power))
    error = batch_size**-0.5 + batch_size / reference_size
    return ConsistencyPower(exact, PowerRates(error), "Theorem 3.3", tuple(notes))


@dataclass(frozen=True)
class _Test:
    """Δ₊ is k/(n + k) times the difference of the two means, so the test is one of that difference.

    Eq. (9) leaves out the variance of the reference's mean, which section 4.3 puts back.
    """

    n: int
    std: float
    batch_std: float
    z: float

    def power(self, k: int, shift: float) -> float:
        critical, spread = self._critical(k), self._spread(k)
        return _NORMAL.cdf((shift - critical) / spread) + _NORMAL.cdf((-shift - critical) / spread)

    def detectable_shift(self, k: int, power: float) -> float:
        enough = self._critical(k) + _NORMAL.inv_cdf(power) * self._spread(k)
        steps = 10**12
        return enough * bisect.bisect_left(range(steps), power, key=lambda i: self.power(k, enough * i / steps)) / steps

    def _critical(self, k: int) -> float:
        variance = self.std**2
        if k > LARGEST_BATCH_SHARE * self.n:
            variance = (self.n * variance + k * self.batch_std**2) / (self.n + k)
        return self.z * math.sqrt(variance * (1 / k + 1 / self.n))

    def _spread(self, k: int) -> float:
        return math.sqrt(self.batch_std**2 / k + self.std**2 / self.n)
