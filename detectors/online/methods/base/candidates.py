"""A bounded set of candidate change times, dense near the present and geometrically thinner further back."""

import numpy as np

from detectors.jit import kernel

EMPTY = 0  # A candidate is its τ, the number of observations of the regime before it, which is at least 1.
HORIZON = 256


@kernel
def horizon(slots: int) -> int:
    """The greatest lag that a candidate reaches."""
    return max(HORIZON, slots)


@kernel
def admit(taus: np.ndarray, tau: int) -> int:
    """Put the newest candidate into a slot and return it. Nothing is dropped until all slots are taken.

    Then the one goes whose lag is largest beside the power of two that divides its τ.
    """
    slot, worst = 0, -1.0
    for k in range(len(taus)):
        lag = tau - taus[k]
        if taus[k] == EMPTY or lag >= horizon(len(taus)):
            slot = k
            break
        crowding = lag / (taus[k] & -taus[k])
        if crowding > worst:
            slot, worst = k, crowding
    taus[slot] = tau
    return slot


def are_possible(taus: np.ndarray, seen: int) -> bool:
    """Whether loaded candidates fit a regime of `seen` observations."""
    return bool(
        seen >= 0 and ((taus == EMPTY) | ((taus > 0) & (taus < seen) & (seen - taus <= horizon(len(taus))))).all()
    )
