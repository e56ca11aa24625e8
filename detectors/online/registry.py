"""The online methods by name."""

from collections.abc import Mapping
from typing import Any

from detectors.errors import InputError, StateError
from detectors.online import state, upgrade
from detectors.online.detector import Detector
from detectors.online.methods.auto import Auto
from detectors.online.methods.categorical import Categorical
from detectors.online.methods.contrastive import Contrastive
from detectors.online.methods.cusum import Cusum
from detectors.online.methods.falcon import Falcon
from detectors.online.methods.kl import Kl
from detectors.online.methods.mmd import Mmd
from detectors.online.methods.neural import Neural
from detectors.online.options import checked
from detectors.online.thresholds import Curve
from detectors.online.thresholds.simulation import BUDGET

METHODS: dict[str, type[Detector]] = {
    method.method: method
    for method in (
        Auto,
        Falcon,
        Contrastive,
        Neural,
        Kl,
        Mmd,
        Cusum,
        Categorical,
    )
}


def _method_of(options: Mapping[str, Any]) -> Any:
    if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
        raise InputError('options are a mapping by name, such as {"method": "auto", "arl": 10000}')
    name = options.get("method", "auto")
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"unknown method {name!r}; choose from {', '.join(METHODS)}", "method")
    return METHODS[name]


def check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` with the defaults filled in, or an InputError."""
    return checked(_method_of(options).Options, options)


def create(options: Mapping[str, Any] | None = None, dimensions: int = 1) -> Detector:
    """A detector from options such as `{"method": "falcon", "arl": 10_000}`."""
    options = {} if options is None else options
    detector: Detector = _method_of(options)(dimensions, **check_options(options))
    return detector


def load(dump: bytes) -> Detector:
    """The detector that `dump()` wrote. One of an earlier revision is rebuilt from the recent values inside it."""
    header, payload = state.decode(dump)
    try:
        options = dict(header["options"])
        # State that was made on a GPU loads where there is none.
        on_gpu = options.get("device") == "cuda"
        detector = create(options | {"device": "auto"} if on_gpu else options, header["dimensions"])
        detector.options = check_options(options) if on_gpu else detector.options
        if header["revision"] < state.REVISION:
            upgrade.rebuild(detector, header, payload)
        else:
            detector._restore(header, payload)
    except StateError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise StateError(f"the dumped detector cannot be loaded: {error}") from error
    return detector


def simulate_curve(options: Mapping[str, Any], dimensions: int, budget: float = BUDGET) -> Curve:
    """The threshold curve of a configuration. It takes some seconds."""
    return create(options, dimensions)._simulate(budget)
