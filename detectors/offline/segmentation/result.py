"""What a segmentation returns. `dataclasses.asdict` turns it into plain data, with no NaN."""

from dataclasses import dataclass
from typing import Any, Literal

Family = Literal[
    "gaussian",
    "gaussian_variance",
    "trend",
    "autoregressive",
    "poisson",
    "negative_binomial",
    "exponential",
    "categorical",
]
Search = Literal["functional_pruning", "dynamic_programming", "hybrid"]
Selection = Literal["slope_heuristic", "fixed_penalty", "given_penalty", "given_segments"]
_SHOWN_CHANGES = 12


@dataclass(frozen=True)
class Segment:
    """The values `start` to `end - 1`, of which `observed` are not missing. Lists have one entry per column.

    `start_time` and `end_time` are the timestamps of its first and last row. `mean` and `std` are None for labels,
    which have `shares`. Only a trend has a `slope`, per row: its line passes through `mean` at the middle row,
    `(start + end - 1) / 2`, and `std` is the spread around it. `parameters` names those of the family's law.
    """

    start: int
    end: int
    observed: int
    start_time: Any
    end_time: Any
    mean: list[float | None] | None
    std: list[float | None] | None
    slope: list[float | None] | None
    shares: list[dict[str, float]] | None
    parameters: list[dict[str, float]]


@dataclass(frozen=True)
class Change:
    """A change before row `index`, which lies from `earliest` to `latest` (inclusive) at the asked confidence.

    Per column, `size` is the step of the level in the data's units (for labels, the total variation distance), and
    `effect` is that step in standard deviations, or None without noise. `gain` is the log-likelihood that it adds.
    """

    index: int
    time: Any
    earliest: int
    latest: int
    earliest_time: Any
    latest_time: Any
    size: list[float | None]
    effect: list[float | None]
    gain: float


@dataclass(frozen=True)
class Partition:
    """The best partition into `segments` parts. `cost` is its negative log-likelihood."""

    segments: int
    cost: float
    penalty: float
    change_points: list[int]


@dataclass(frozen=True, repr=False)
class Segmentation:
    """The chosen partition, how it was chosen, and the best one for each number of segments (`curve`).

    `families` has one entry per column; `family` is their common one. `notes` are sentences for the user.
    """

    change_points: list[int]
    segments: list[Segment]
    changes: list[Change]
    family: Family | Literal["mixed"]
    families: list[Family]
    search: Search
    exact: bool
    selection: Selection
    cost: float
    curve: list[Partition]
    length: int
    missing: int
    notes: list[str]

    def __repr__(self) -> str:
        shown = ", ".join(map(str, self.change_points[:_SHOWN_CHANGES]))
        if len(self.change_points) > _SHOWN_CHANGES:
            shown += f", ... {len(self.change_points)} in all"
        return f"{type(self).__name__}(change_points=[{shown}], family={self.family!r}, length={self.length})"
