"""What a user can set on a stream."""

from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    PlainValidator,
    StringConstraints,
    TypeAdapter,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from detectors.errors import InputError
from detectors.online import registry
from service.alarms.policy import AlarmPolicy
from service.durations import DURATION_SCHEMA, Duration, check_duration
from service.streams.durations import library_options, period_is_duration
from service.streams.values import MAX_DIMENSIONS

MAX_LABELS = 64


def _check_detector(given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    """Fills in the defaults, so that two ways to write the same detector compare equal."""
    if info.context == "stored":
        return given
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
    options = dict(registry.check_options(library_options(given, None))) | durations
    if "false_alarm_every" in options:
        options.pop("arl", None)
    return options


class _DetectorSchema:
    """Describes each method's options, and the durations that the service adds to them."""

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


def _check_labels(labels: dict[str, str], info: ValidationInfo) -> dict[str, str]:
    # A stream may have more, from several rules.
    if len(labels) > MAX_LABELS and info.context != "stored":
        raise ValueError(f"there can be at most {MAX_LABELS}")
    return labels


def _duration_or_never(value: Any) -> str | float:
    return value if value == "never" else check_duration(value)


DurationOrNever = Annotated[
    Duration | Literal["never"],
    PlainValidator(_duration_or_never),
    WithJsonSchema({"anyOf": [*DURATION_SCHEMA["anyOf"], {"const": "never"}], "examples": ["10m"]}),
]
_Name = Annotated[str, StringConstraints(min_length=1, max_length=200)]
_Labels = Annotated[dict[_Name, Annotated[str, StringConstraints(max_length=1000)]], AfterValidator(_check_labels)]


class StreamSettings(AlarmPolicy):
    """A field that is left out keeps its value; null puts it back to its default."""

    model_config = ConfigDict(
        extra="forbid",
        json_schema_extra={
            "examples": [
                {
                    "detector": {"method": "auto", "false_alarm_every": "30d"},
                    "labels": {"site": "north"},
                    "min_change": {"relative": 0.05},
                    "silent_after": "10m",
                }
            ]
        },
    )

    detector: Annotated[dict[str, Any], AfterValidator(_check_detector), _DetectorSchema()] = Field(
        default_factory=lambda: dict(_default_detector()),
        description="The method and its options. Another detector restarts detection and keeps the history.",
    )
    dimensions: int | None = Field(
        None, ge=1, le=MAX_DIMENSIONS, strict=True, description="Numbers in a value. By default the first batch tells."
    )
    dimension_names: list[_Name] | None = Field(
        None, min_length=1, max_length=MAX_DIMENSIONS, description="What an alarm's summary calls each dimension."
    )
    labels: _Labels = Field(
        {}, json_schema_extra={"maxProperties": MAX_LABELS}, description="For filtering streams, alarms and webhooks."
    )
    silent_after: DurationOrNever | None = Field(
        None,
        description="Call the stream silent, and tell subscribers, when nothing came for this long. By default it is "
        "shown as silent after ten of its usual gaps, at least 5 minutes, and no one is told.",
    )
    expire_after: DurationOrNever | None = Field(
        None, description="Delete the stream when nothing came for this long. By default the server's setting."
    )
    history: int | None = Field(
        None, ge=100, le=1_000_000, strict=True, description="Observations to keep. By default the server's setting."
    )

    @model_validator(mode="wrap")
    @classmethod
    def _null_is_the_default(cls, given: Any, validate: Any) -> Any:
        if not isinstance(given, dict):
            return validate(given)
        nulls = {name for name in ("detector", "labels", "direction") if given.get(name, True) is None}
        settings = validate({name: value for name, value in given.items() if name not in nulls})
        settings.model_fields_set.update(nulls)
        return settings

    @property
    def width(self) -> int | None:
        """The dimensions, if these settings fix them."""
        return self.dimensions or (len(self.dimension_names) if self.dimension_names else None)

    def overlaid(self, other: "StreamSettings") -> Self:
        """These settings with the fields that were given in `other`."""
        given = other.model_fields_set & StreamSettings.model_fields.keys()
        return self.model_copy(update={name: getattr(other, name) for name in given})

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()

    @classmethod
    def decode(cls, stored: bytes) -> Self:
        return cls.model_validate_json(stored, context="stored")
