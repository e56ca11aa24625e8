"""What the papers' theorems promise, as numbers.

Each result keeps apart what is `exact` and what is a `rate`: a formula that holds up to a constant which the paper does
not give, and which is 1 here.
"""

from detectors.bounds.delay import delay_bound
from detectors.bounds.divergence import jensen_shannon
from detectors.bounds.oracle import oracle_bound
from detectors.bounds.power import consistency_power
from detectors.bounds.threshold import threshold_bound

__all__ = ["consistency_power", "delay_bound", "jensen_shannon", "oracle_bound", "threshold_bound"]
