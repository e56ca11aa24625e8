"""The online methods by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from detectors.errors import InputError, StateError
from detectors.online import state
from detectors.online.auto import Auto
from detectors.online.categorical import Categorical
from detectors.online.contrastive import Contrastive
from detectors.online.cusum import Cusum
from detectors.online.detector import Detector
from detectors.online.falcon import Falcon
from detectors.online.kl import Kl
from detectors.online.mmd import Mmd
from detectors.online.neural import Neural
from detectors.online.options import checked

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
    """The detector that `dump()` wrote."""
    header, payload = state.decode(dump)
    try:
        options = dict(header["options"])
        # State that was made on a GPU loads where there is none.
        on_gpu = options.get("device") == "cuda"
        detector = create(options | {"device": "auto"} if on_gpu else options, header["dimensions"])
        detector.options = check_options(options) if on_gpu else detector.options
        detector._restore(header, payload)
    except StateError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise StateError(f"the dumped detector cannot be loaded: {error}") from error
    return detector


def warm_up() -> None:
    """Compile the default method's kernels, or load them from disk, so that the first observation need not wait."""
    create().update(np.random.default_rng(0).normal(size=400) + np.repeat([0.0, 9.0], 200))
