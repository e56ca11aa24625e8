"""What the data are before and after a change: two named distributions, or two samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors.bounds.distributions import Categorical, Distribution
from detectors.checks import Options, as_labels, as_sample, has_labels, parse, require_size
from detectors.errors import InputError

_LEAST_SAMPLE = 20


class NamedPair(Options):
    before: Distribution
    after: Distribution

    @property
    def are_labels(self) -> bool:
        return isinstance(self.before, Categorical) or isinstance(self.after, Categorical)

    def draw(self, after: bool, size: int, generator: np.random.Generator) -> np.ndarray:
        return np.asarray((self.after if after else self.before).law().rvs(size=size, random_state=generator))


@dataclass(frozen=True)
class SamplePair:
    """Labels are held as whole numbers."""

    before: np.ndarray
    after: np.ndarray
    are_labels: bool

    def draw(self, after: bool, size: int, generator: np.random.Generator) -> np.ndarray:
        return generator.choice(self.after if after else self.before, size)


Pair = NamedPair | SamplePair


def read_pair(before: Any, after: Any) -> Pair:
    named = [isinstance(side, Mapping | Options) for side in (before, after)]
    if all(named):
        return parse(NamedPair, {"before": before, "after": after})
    if any(named):
        raise InputError("before and after must both be named distributions, or both be samples", "after")
    if not has_labels(before):
        return SamplePair(as_sample(before, "before", _LEAST_SAMPLE), as_sample(after, "after", _LEAST_SAMPLE), False)
    codes: dict[str, int] = {}
    samples = []
    for field, values in (("before", before), ("after", after)):
        samples.append([codes.setdefault(x, len(codes)) for x in as_labels(values, field) if x is not None])
        require_size(len(samples[-1]), field, _LEAST_SAMPLE)
    return SamplePair(np.array(samples[0]), np.array(samples[1]), True)
