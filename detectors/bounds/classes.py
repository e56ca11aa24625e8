"""The classes of discriminators in "A Contrastive Approach to Online Change Point Detection", with their rates.

Every `threshold_rate` and `delay_rate` holds up to a constant. T is the `horizon`, and `gap` is JS(p, q) − ρ²/16.
"""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from detectors.checks import Options
from detectors.errors import InputError

Horizon = Annotated[int, Field(ge=2, le=10**12, description="T: observations that must pass without a false alarm.")]
Delta = Annotated[float, Field(ge=1e-12, le=0.5, description="δ: the chance that a bound fails.")]
_Dimension = Annotated[float, Field(gt=0, le=1e9, description="d in the entropy bound (A/u)^d: about the parameters.")]
_EntropyScale = Annotated[float, Field(ge=1e-9, le=1e100, description="A in the entropy bound (A/u)^d.")]
_ApproximationError = Annotated[
    float, Field(ge=0, le=100, description="ρ: the L2(p + q) distance from ln(p/q) to the class.")
]


def log(x: float) -> float:
    """The paper's convention: never below 1."""
    return math.log(max(x, math.e))


class Bounded(Options):
    """Functions with values in [−B, B] (Assumption II.3)."""

    source: ClassVar[str] = "Theorems II.4 and II.8"
    kind: Literal["bounded"]
    bound: float = Field(1.0, gt=0, le=100, description="B.")
    dimension: _Dimension = 2.0
    entropy_scale: _EntropyScale = 2.0
    approximation_error: _ApproximationError = 0.0

    def statistic_rate(self, balance: float, delta: float) -> float:
        """Theorem II.4, for one split with τ(t − τ)/t = `balance`."""
        complexity = self.dimension * (self.bound + log(self.entropy_scale * balance / self.dimension))
        return math.exp(self.bound) * (complexity + log(1 / delta))

    def threshold_rate(self, horizon: int, delta: float) -> float:
        return self.statistic_rate(horizon, delta / horizon)

    def delay_rate(self, horizon: int, delta: float, gap: float) -> float:
        return self.bound**2 * log(1 / delta) / gap**2 + self.threshold_rate(horizon, delta) / gap


class SubGaussian(Options):
    """Functions whose ψ₂ norm is at most L times their L2 norm (Assumption II.6)."""

    source: ClassVar[str] = "Theorems II.7 and II.10"
    kind: Literal["sub_gaussian"]
    constant: float = Field(2.0, ge=1, le=1e6, description="L.")
    diameter: float = Field(1.0, gt=0, le=50, description="The class's ψ₂ diameter under the law before the change.")
    diameter_after: float | None = Field(None, gt=0, le=1e6, description="The same after it. Default: diameter.")
    dimension: _Dimension = 2.0
    entropy_scale: _EntropyScale = 2.0
    approximation_error: _ApproximationError = 0.0

    def statistic_rate(self, balance: float, delta: float) -> float:
        """Theorem II.7, for one split with τ(t − τ)/t = `balance`."""
        size = self.constant**2 * self.dimension
        growth = math.exp(self.diameter * math.sqrt(2 * log(4 * self.constant * math.sqrt(2))))
        complexity = self.diameter * math.sqrt(log(self.constant)) + log(self.entropy_scale * balance / size)
        return size * growth * log(1 / delta) * complexity

    def threshold_rate(self, horizon: int, delta: float) -> float:
        return self.statistic_rate(horizon, delta / horizon)

    def delay_rate(self, horizon: int, delta: float, gap: float) -> float:
        diameter = max(self.diameter, self.diameter_after or 0)
        return self.threshold_rate(horizon, delta) / gap + diameter**2 * log(1 / delta) / gap**2


@dataclass(frozen=True)
class Network:
    """The ReLU network of eq. (17) to (19), whose output is cut off at ±`bound`."""

    hidden_layers: int
    width: float
    nonzero_weights: float
    bound: float


class Neural(Options):
    """ReLU networks, for densities on the unit cube whose log-ratio is Hölder smooth."""

    source: ClassVar[str] = "Corollary III.1"
    kind: Literal["neural"]
    smoothness: float = Field(2.0, ge=0.1, le=20, description="β of the Hölder class.")
    radius: float = Field(1.0, ge=1e-6, le=100, description="H of the Hölder class.")
    dimensions: int = Field(1, ge=1, le=64, description="p: the dimensions of an observation.")
    divergence: float | None = Field(
        None, ge=1e-12, le=math.log(2), description="JS(p, q), for a threshold. A delay takes it from before and after."
    )

    def network(self) -> Network:
        p, beta, accuracy = self.dimensions, self.smoothness, math.sqrt(self._divergence()) / 2
        cells = max(math.ceil((3**beta * self.radius / accuracy) ** (p / beta)), 1)
        bits = max(math.ceil(math.log2((1 + p**2 + beta**2) * 6**p * (2 * self.radius + 1) * cells / accuracy)), 1)
        return Network(
            hidden_layers=8 + (bits + 5) * (1 + math.ceil(math.log2(max(p, beta)))),
            width=float(6 * (math.ceil(beta) + p) * cells),
            nonzero_weights=float(math.ceil(141 * (p + beta + 1) ** (3 + p) * cells * (bits + 6))),
            bound=self.bound,
        )

    @property
    def bound(self) -> float:
        return self.radius + math.sqrt(self._divergence())

    @property
    def approximation_error(self) -> float:
        """The network is within √JS of ln(p/q) everywhere, and p + q has mass 2."""
        return math.sqrt(2 * self._divergence())

    def threshold_rate(self, horizon: int, delta: float) -> float:
        return self._complexity(horizon) + math.exp(self.bound) * log(horizon / delta)

    def delay_rate(self, horizon: int, delta: float, gap: float) -> float:
        # The corollary prints e^B log(T/δ) without the division that Theorem II.8, from which it follows, has.
        divergence = self._divergence()
        return self.threshold_rate(horizon, delta) / divergence + self.bound**2 * log(1 / delta) / divergence**2

    def _complexity(self, horizon: int) -> float:
        depth = log(1 / self._divergence())
        size = depth / self._divergence() ** (self.dimensions / (2 * self.smoothness))
        return math.exp(self.bound) * size * (self.bound + depth * log(horizon))

    def _divergence(self) -> float:
        if self.divergence is None:
            raise InputError("a neural class needs the divergence that it is to detect", "function_class.divergence")
        return self.divergence


class GaussianMean(Options):
    """The linear functions of eq. (9), for a shift of a Gaussian mean."""

    source: ClassVar[str] = "Corollary III.2"
    approximation_error: ClassVar[float] = 0.0
    kind: Literal["gaussian_mean"]
    dimensions: int = Field(1, ge=1, le=64, description="p: the dimensions of an observation.")
    snr: float | None = Field(
        None, gt=0, le=1e9, description="‖Σ^(−1/2) μ‖, for a threshold. A delay takes it from before and after."
    )

    def threshold_rate(self, horizon: int, delta: float) -> float:
        return self.dimensions * log(self._snr() * horizon / self.dimensions) * log(horizon / delta)

    def delay_rate(self, horizon: int, delta: float, gap: float) -> float:
        return self.threshold_rate(horizon, delta) / self._snr() ** 2

    def _snr(self) -> float:
        if self.snr is None:
            raise InputError("a gaussian_mean class needs the snr that it is to detect", "function_class.snr")
        return self.snr


AnyClass = Bounded | SubGaussian | Neural | GaussianMean
FunctionClass = Annotated[AnyClass, Field(discriminator="kind", description="The discriminators to choose from.")]
