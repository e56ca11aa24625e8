"""Whether a new batch is consistent with the observations before it.

Mariadassou and Bar-Hen, "Assessing the Distribution Consistency of Sequential Data".
"""

from detectors.offline.consistency.compare import ConsistencyResult, consistency_test

__all__ = ["ConsistencyResult", "consistency_test"]
