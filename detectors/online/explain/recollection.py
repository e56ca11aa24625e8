"""What a detector remembers at an alarm, for those who follow the change to its end."""

import numpy as np

from detectors.online.alarm import Past
from detectors.online.cycles.cycle import usual_values
from detectors.online.cycles.memory import recall
from detectors.online.preprocess.recent import WINDOW


def recollect(channels: np.ndarray) -> Past:
    memories, cycles, clock = channels["memory"][:, None], channels["cycle"][:, None], int(channels["clock"][0])
    values = np.column_stack([recall(memory, 0, WINDOW).means + memory["anchor"] for memory in memories])
    if not (period := int(cycles["period"].max())):
        return Past(values, None)
    return Past(values, np.column_stack([usual_values(cycle, clock, 1, period) for cycle in cycles]))
