"""Change detection as a library: arrays in, results out."""

import importlib
from typing import TYPE_CHECKING, Any

from detectors.errors import InputError, StateError

if TYPE_CHECKING:
    from detectors.offline.consistency import consistency_test
    from detectors.offline.multinomial import multinomial_test
    from detectors.offline.segmentation import segment
    from detectors.online.alarm import Alarm, Regime
    from detectors.online.auto import Auto
    from detectors.online.calibration import calibrate
    from detectors.online.categorical import Categorical
    from detectors.online.contrastive import Contrastive
    from detectors.online.cusum import Cusum
    from detectors.online.detector import Detector
    from detectors.online.falcon import Falcon
    from detectors.online.kl import Kl
    from detectors.online.mmd import Mmd
    from detectors.online.neural import Neural
    from detectors.online.registry import create, load

# Imported on first use: numba and scipy take a second to load, and most programs need only a part.
_HOMES = {
    "Alarm": "online.alarm",
    "Auto": "online.auto",
    "Categorical": "online.categorical",
    "Contrastive": "online.contrastive",
    "Cusum": "online.cusum",
    "Detector": "online.detector",
    "Falcon": "online.falcon",
    "Kl": "online.kl",
    "Mmd": "online.mmd",
    "Neural": "online.neural",
    "Regime": "online.alarm",
    "calibrate": "online.calibration",
    "consistency_test": "offline.consistency",
    "create": "online.registry",
    "load": "online.registry",
    "multinomial_test": "offline.multinomial",
    "segment": "offline.segmentation",
}

__all__ = [
    "Alarm",
    "Auto",
    "Categorical",
    "Contrastive",
    "Cusum",
    "Detector",
    "Falcon",
    "InputError",
    "Kl",
    "Mmd",
    "Neural",
    "Regime",
    "StateError",
    "calibrate",
    "consistency_test",
    "create",
    "load",
    "multinomial_test",
    "segment",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'detectors' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"detectors.{_HOMES[name]}"), name)
    return globals()[name]
