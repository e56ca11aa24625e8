"""What `kl` and `mmd` share: the Gaussian kernel, its bandwidth, and test windows of several lengths."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from detectors.jit import kernel
from detectors.online.methods.base.windows import WindowDetector
from detectors.online.numerics.elementary import decay
from detectors.online.options import CommonOptions


class SimilarityOptions(CommonOptions, total=False):
    reference: Annotated[int, Field(default=256, ge=4, le=1024, description="Observations before the test window.")]
    bandwidth: Annotated[
        float | None,
        Field(default=None, ge=1e-12, le=1e12, description="Of the kernel; null follows the median distance."),
    ]


@kernel
def similarities(series: np.ndarray, column: int, row: np.ndarray) -> None:
    """row[i] ← exp(−½‖x − y‖²) for the point x in `column` and each of the `len(row)` points y before it, in order."""
    for i in range(len(row)):
        row[i] = 0.0
    for d in range(len(series)):
        x, earlier = series[d, column], series[d, column - len(row) : column]
        for i in range(len(row)):
            row[i] += (x - earlier[i]) * (x - earlier[i])
    for i in range(len(row)):
        row[i] = decay(0.5 * row[i])


class SimilarityDetector(WindowDetector):
    """Points reach `_compare` in units of the bandwidth."""

    shortest_window: ClassVar[int]
    bandwidth_share: ClassVar[float]
    """The automatic bandwidth, as a share of the median distance between points."""

    def __init__(self, dimensions: int, options: Mapping[str, Any]) -> None:
        super().__init__(dimensions, options)
        lengths = np.unique(np.round(self.options["window"] * np.sqrt(0.5) ** np.arange(12)).astype(np.int64))
        self._windows = lengths[lengths >= min(self.shortest_window, lengths[-1])]
        # The regime's points that the kernel sums cover. The sums follow from the history, so dumps leave them out.
        self._summed = np.zeros(1, np.int64)

    @property
    def _capacity(self) -> int:
        return int(self.options["window"] + self.options["reference"])

    @property
    def _fewest(self) -> int:
        return int(self._windows[0] + min(self._windows[0], self.options["reference"]))

    def _unit(self, sample: np.ndarray | None) -> float:
        if self.options["bandwidth"] is not None:
            return float(self.options["bandwidth"])
        if sample is None:
            # Wilson and Hilferty's median of χ², for the distance between two draws of N(0, I).
            return self.bandwidth_share * float(np.sqrt(2 * self.dimensions * (1 - 2 / (9 * self.dimensions)) ** 3))
        latest = sample[:, -128:]
        squares = ((latest[:, :, None] - latest[:, None, :]) ** 2).sum(axis=0)
        return self.bandwidth_share * float(np.median(np.sqrt(squares[squares > 0.0]))) if squares.any() else 1.0

    def _restart(self) -> None:
        super()._restart()
        self._summed[:] = 0
