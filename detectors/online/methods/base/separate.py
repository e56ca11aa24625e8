"""The base of methods that watch each dimension by itself, and alarm on the clearest."""

import math

from detectors.jit import inline
from detectors.online import thresholds
from detectors.online.methods.base.numeric import NumericDetector


@inline
def over_dimensions(best: float, watched: int) -> float:
    """The stream's statistic, from the best log-likelihood ratio among `watched` dimensions.

    False alarms fall as exp(-threshold), so one threshold then suits any number of dimensions.
    """
    return max(best - math.log(watched), 0.0) if watched > 1 else best


class SeparateDetector(NumericDetector):
    """Its `_scan` ends in `over_dimensions`, so the threshold of one dimension serves for all."""

    def _null_key(self) -> str:
        return thresholds.key(self.options, 1)
