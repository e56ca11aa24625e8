"""Tests for what a method's statistic passes over. Each takes its threshold from its own tail (thresholds/tail.py)."""

from typing import Any

import numpy as np

from detectors.jit import kernel

NONE, JUMP, REACH, MOVE, FREEZE, RHYTHM = range(6)
STAY = 4  # Observations for which a move must hold, its own included. Anything shorter is a spike.
SURE = 1e12  # The most evidence that is stated, as after a constant.
# Each one's share of the false alarms that are asked for, and its patience (see thresholds/tail.py).
BUDGETS = {
    "jump": (0.04, 24.0),
    "reach": (0.04, 12.0),
    "flare": (0.02, 24.0),
    "move": (0.04, 6.0),
    "slow_move": (0.04, 8.0),
    "freeze": (0.02, 16.0),
    "rhythm": (0.02, 16.0),
}

# What a lookout hands on when it has seen something. Evidence is a log-likelihood ratio.
SIGHTING = np.dtype([("lookout", "<i8"), ("lag", "<i8"), ("sign", "<f8"), ("evidence", "<f8"), ("needed", "<f8")])


@kernel
def report(sighting: Any, lookout: int, lag: int, sign: float, evidence: float, needed: float) -> None:
    """The first of a tick stands."""
    if sighting.lookout == NONE:
        sighting.lookout, sighting.lag, sighting.sign = lookout, lag, sign
        sighting.evidence, sighting.needed = min(evidence, SURE), min(needed, 0.5 * SURE)
