"""log(1 + eᶠ) and its derivative from a table: good to 1e-10, and several times quicker than exp and log."""

import numpy as np
from scipy.special import expit

from detectors.jit import borrowing

STEPS = 64  # Table entries to a unit of f.
REACH = 32.0  # Beyond it, both differ from their asymptotes by less than 1e-13.
_GRID = -np.arange(int(REACH) * STEPS + 1) / STEPS
TABLE = np.column_stack([np.logaddexp(0.0, _GRID), expit(_GRID)])


@borrowing
def softplus_and_sigmoid(f: float) -> tuple[float, float]:
    """A Taylor expansion about the entry nearest to -|f|."""
    size = abs(f) if abs(f) < REACH else REACH
    entry = np.uint32(size * STEPS + 0.5)
    gap, s = entry / STEPS - size, TABLE[entry, 1]
    slope = s - s * s
    bend = slope * (1.0 - 2.0 * s)
    softplus = TABLE[entry, 0] + gap * (s + gap * (0.5 * slope + gap * bend * (1 / 6)))
    sigmoid = s + gap * (slope + gap * (0.5 * bend + gap * slope * (1 / 6 - slope)))
    return softplus + max(f, 0.0), 0.5 + np.copysign(0.5 - sigmoid, f)
