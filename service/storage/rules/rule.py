"""A rule gives settings to the new streams whose names match a pattern."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, StringConstraints, model_validator

from service.common.patterns import matches
from service.storage.streams.definition import Labels, StreamSettings
from service.storage.streams.series import Series

ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"

RULE_EXAMPLE: dict[str, Any] = {
    "streams": "plant-*",
    "detector": {"false_alarm_every": "30d", "period": "1d"},
    "labels": {"team": "operations"},
    "silent_after": "10m",
}


class RuleSettings(StreamSettings):
    """A pattern, and any of a stream's settings."""

    model_config = ConfigDict(json_schema_extra={"examples": [RULE_EXAMPLE]})

    streams: str = Field(min_length=1, max_length=200, description="A name in which `*` stands for any text.")
    match_labels: Labels = Field(
        {}, description="Labels that a series must have too, each with a pattern for its value."
    )

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        if self.dimension_names and len(self.dimension_names) != self.width:
            raise ValueError(f"dimension_names should have a name for each of the {self.width} dimensions")
        return self

    @property
    def precision(self) -> int:
        """Of the rules that match, the most precise has the last word."""
        texts = self.streams, *self.match_labels, *self.match_labels.values()
        return sum(len(text.replace("*", "")) for text in texts)

    def applies_to(self, series: Series) -> bool:
        labels = series.labels
        return (matches(self.streams, series.name) or matches(self.streams, series.whole_name)) and all(
            key in labels and matches(pattern, labels[key]) for key, pattern in self.match_labels.items()
        )

    def given(self) -> dict[str, Any]:
        """Only these fields are passed on, so that rules can be layered."""
        return {name: value for name, value in self.model_dump().items() if name in self.model_fields_set}


class Rule(RuleSettings):
    model_config = ConfigDict(json_schema_extra={"examples": [{"id": "plants", "from_file": False, **RULE_EXAMPLE}]})

    id: Annotated[str, StringConstraints(pattern=ID_PATTERN)]
    from_file: bool = Field(False, description="Such a rule comes from the configuration file, and is changed there.")
