"""What a detector remembers at an alarm, for those who follow the change to its end."""

import numpy as np

from detectors.online.alarm import Past
from detectors.online.cycles.cycle import usual_values
from detectors.online.cycles.memory import recall
from detectors.online.preprocess.recent import WINDOW


def recollect(channels: np.ndarray) -> Past:
    values = np.column_stack([recall(c["memory"], 0, WINDOW).means + c["memory"]["anchor"] for c in channels])
    if not (period := int(channels["cycle"]["period"].max())):
        return Past(values, None)
    return Past(values, np.column_stack([usual_values(c["cycle"], int(c["clock"]), 1, period) for c in channels]))
