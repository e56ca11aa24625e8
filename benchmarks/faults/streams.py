"""The streams of a fault run: what is sent to each, and what has been acknowledged."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_REGIME_LENGTH = 600
_FIRST_SECOND = 1_700_000_000

Reply = dict[str, Any]


@dataclass(frozen=True)
class Stream:
    name: str
    method: str = "auto"
    dimensions: int = 1
    timed: bool = False  # Its rows are a second apart, and its protocol's replies say nothing.
    acknowledged: list[tuple[list[Any], Reply]] = field(default_factory=list)

    def values(self, seed: int) -> Iterator[Any]:
        """Endless noise whose level changes now and then, with a few values missing."""
        rng = np.random.default_rng([seed, *self.name.encode()])
        for level in itertools.cycle([0, 6, -1, 8]):
            rows = rng.normal(level, size=(_REGIME_LENGTH, self.dimensions))
            for row in rows.tolist():
                if self.dimensions > 1:
                    yield row
                elif rng.random() < 0.01 and not self.timed:
                    yield None
                else:
                    yield f"code {round(row[0])}" if self.method == "categorical" else row[0]


def times(first: int, count: int) -> list[int]:
    """Of a timed stream's rows, in seconds."""
    return list(range(_FIRST_SECOND + first, _FIRST_SECOND + first + count))
