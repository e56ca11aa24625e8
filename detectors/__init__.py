"""Change detection as a library: arrays in, results out."""

import importlib
from typing import TYPE_CHECKING, Any

from detectors.errors import InputError, StateError

if TYPE_CHECKING:
    from detectors.offline.consistency import consistency_test
    from detectors.offline.multinomial import multinomial_test
    from detectors.offline.segmentation import segment
    from detectors.online.alarm import Alarm, Regime
    from detectors.online.calibration import calibrate
    from detectors.online.detector import Detector
    from detectors.online.methods.auto import Auto
    from detectors.online.methods.categorical import Categorical
    from detectors.online.methods.contrastive import Contrastive
    from detectors.online.methods.cusum import Cusum
    from detectors.online.methods.falcon import Falcon
    from detectors.online.methods.kl import Kl
    from detectors.online.methods.mmd import Mmd
    from detectors.online.methods.neural import Neural
    from detectors.online.registry import create, load

# Imported on first use: numba and scipy take a second to load, and most programs need only a part.
_HOMES = {
    "Alarm": "online.alarm",
    "Auto": "online.methods.auto",
    "Categorical": "online.methods.categorical",
    "Contrastive": "online.methods.contrastive",
    "Cusum": "online.methods.cusum",
    "Detector": "online.detector",
    "Falcon": "online.methods.falcon",
    "Kl": "online.methods.kl",
    "Mmd": "online.methods.mmd",
    "Neural": "online.methods.neural",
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


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
