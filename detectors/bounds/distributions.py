"""The distributions that can be named, as in `{"distribution": "normal", "mean": 0, "std": 1}`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from detectors.checks import Options

Location = Annotated[float, Field(ge=-1e15, le=1e15)]
Scale = Annotated[float, Field(ge=1e-15, le=1e15)]


def _scipy(name: str, *shape: Any, **placement: Any) -> Any:
    # scipy.stats takes most of a second to import, and the service reads these models as it starts.
    from scipy import stats

    return getattr(stats, name)(*shape, **placement)


class Normal(Options):
    distribution: Literal["normal"]
    mean: Location = 0.0
    std: Scale = 1.0

    def law(self) -> Any:
        return _scipy("norm", self.mean, self.std)


class Uniform(Options):
    distribution: Literal["uniform"]
    low: Location = 0.0
    high: Location = 1.0

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.high - self.low < 1e-15:
            raise ValueError("high must be above low")
        return self

    def law(self) -> Any:
        return _scipy("uniform", self.low, self.high - self.low)


class Laplace(Options):
    distribution: Literal["laplace"]
    mean: Location = 0.0
    scale: Scale = 1.0

    def law(self) -> Any:
        return _scipy("laplace", self.mean, self.scale)


class StudentT(Options):
    distribution: Literal["student_t"]
    df: float = Field(ge=0.5, le=1e6, description="Degrees of freedom.")
    location: Location = 0.0
    scale: Scale = 1.0

    def law(self) -> Any:
        return _scipy("t", self.df, self.location, self.scale)


class Exponential(Options):
    distribution: Literal["exponential"]
    mean: Scale = 1.0

    def law(self) -> Any:
        return _scipy("expon", scale=self.mean)


class Gamma(Options):
    distribution: Literal["gamma"]
    shape: float = Field(ge=0.05, le=1e6)
    scale: Scale = 1.0

    def law(self) -> Any:
        return _scipy("gamma", self.shape, scale=self.scale)


class Lognormal(Options):
    distribution: Literal["lognormal"]
    log_mean: float = Field(0.0, ge=-50, le=50)
    log_std: float = Field(1.0, ge=1e-9, le=10)

    def law(self) -> Any:
        return _scipy("lognorm", self.log_std, scale=math.exp(self.log_mean))


class Poisson(Options):
    distribution: Literal["poisson"]
    mean: float = Field(gt=0, le=1e9)

    def law(self) -> Any:
        return _scipy("poisson", self.mean)


class Bernoulli(Options):
    distribution: Literal["bernoulli"]
    p: float = Field(ge=0, le=1)

    def law(self) -> Any:
        return _scipy("bernoulli", self.p)


class Categorical(Options):
    distribution: Literal["categorical"]
    shares: list[Annotated[float, Field(ge=0, le=1e15)]] = Field(
        min_length=1, max_length=1000, description="Of each label in turn. They are scaled to add up to 1."
    )

    @model_validator(mode="after")
    def _has_mass(self) -> Self:
        if not any(self.shares):
            raise ValueError("shares cannot all be 0")
        return self

    def law(self) -> Any:
        total = sum(self.shares)
        return _scipy("rv_discrete", values=(range(len(self.shares)), [share / total for share in self.shares]))


Continuous = Normal | Uniform | Laplace | StudentT | Exponential | Gamma | Lognormal
Discrete = Poisson | Bernoulli | Categorical
Distribution = Annotated[Continuous | Discrete, Field(discriminator="distribution")]
