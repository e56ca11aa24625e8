"""What a user can set on a monitor."""

from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, Field, GetJsonSchemaHandler, StringConstraints, TypeAdapter, ValidationInfo

from detectors.errors import InputError
from detectors.monitor.durations import DURATION_SCHEMA, check_duration
from detectors.monitor.pace import options_at, period_is_duration
from detectors.monitor.policy import AlarmPolicy
from detectors.online import registry
from detectors.online.options import MOST_DIMENSIONS

Name = Annotated[str, StringConstraints(min_length=1, max_length=200)]


def _check_detector(given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    return given if info.context == "stored" else checked_detector(given)


def checked_detector(given: dict[str, Any]) -> dict[str, Any]:
    """Fills in the defaults, so that two ways to write the same detector compare equal."""
    durations = {"period": given["period"]} if period_is_duration(given) else {}
    if given.get("false_alarm_every") is not None:
        durations["false_alarm_every"] = given["false_alarm_every"]
        if given.get("arl") is not None or given.get("threshold") is not None:
            raise InputError("give only one of false_alarm_every, arl and threshold", "false_alarm_every")
    for name, duration in durations.items():
        try:
            check_duration(duration)
        except ValueError as error:
            raise InputError(str(error), name) from None
    options = dict(registry.check_options(options_at(given))) | durations
    if "false_alarm_every" in options:
        options.pop("arl", None)
    return options


class _DetectorSchema:
    """Describes each method's options, and the durations that a monitor adds to them."""

    def __get_pydantic_json_schema__(self, _: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        choices = []
        for name, method in registry.METHODS.items():
            schema = handler.resolve_ref_schema(handler(TypeAdapter(method.Options).core_schema))
            options = dict(schema["properties"])
            options["false_alarm_every"] = DURATION_SCHEMA | {"description": "`arl` as a time.", "examples": ["30d"]}
            if "period" in options:
                options["period"] = {"anyOf": [options["period"], DURATION_SCHEMA["anyOf"][0]]}
            required = [] if name == "auto" else ["method"]
            choices.append(schema | {"title": name, "properties": options, "required": required})
        return {"anyOf": choices}


@cache
def _default_detector() -> dict[str, Any]:
    return dict(registry.check_options({}))


class MonitorSettings(AlarmPolicy):
    detector: Annotated[dict[str, Any], AfterValidator(_check_detector), _DetectorSchema()] = Field(
        default_factory=lambda: dict(_default_detector()),
        description="The method and its options. Another detector restarts detection and keeps the history.",
    )
    dimensions: int | None = Field(
        None, ge=1, le=MOST_DIMENSIONS, strict=True, description="Numbers in a value. By default the first batch tells."
    )
    dimension_names: list[Name] | None = Field(
        None, min_length=1, max_length=MOST_DIMENSIONS, description="What an alarm's summary calls each dimension."
    )

    @property
    def width(self) -> int | None:
        """The dimensions, if these settings fix them."""
        return self.dimensions or (len(self.dimension_names) if self.dimension_names else None)
