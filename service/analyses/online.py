"""The online detector that a replay or a calibration is about, and the values as it takes them."""

from typing import Any

from detectors.checks import as_labels
from detectors.errors import InputError
from detectors.monitor import pace
from service.analyses.inputs import Input
from service.files.series import Series

_WAYS_TO_SET_THE_THRESHOLD = ("arl", "threshold", "false_alarm_every")


def chosen_detector(given: Input, series: Series) -> dict[str, Any]:
    """The request's detector, or else the stream's with the request's `method` and `arl`. It may hold durations."""
    request = given.request
    if request.detector is not None:
        if request.method or request.arl:
            raise InputError("Put method and arl inside detector, or leave detector out.", "detector")
        options = dict(request.detector)
    else:
        options = (
            given.stream.settings.detector
            if given.stream
            else {"method": "categorical" if series.is_labels else "auto"}
        )
        if request.method not in (None, options["method"]):
            options = {"method": request.method}
        if request.arl:
            options = {name: value for name, value in options.items() if name not in _WAYS_TO_SET_THE_THRESHOLD}
            options["arl"] = request.arl
    if series.is_labels and options["method"] != "categorical":
        raise InputError(f"These values are labels, which need categorical, not {options['method']}.", "detector")
    if pace.has_durations(options) and series.times is None:
        raise InputError("A duration in the detector needs timestamps. Give arl and period in ticks.", "detector")
    return options


def values_for(options: dict[str, Any], series: Series) -> Any:
    """One column of whole numbers, such as status codes, serves as labels."""
    values = series.values
    if options["method"] == "categorical" and not isinstance(values, list) and values.shape[1] == 1:
        return as_labels(values[:, 0].tolist(), "values")
    return values
