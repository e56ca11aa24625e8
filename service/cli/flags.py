"""Groups of flags that several commands share, each declared once as a model."""

import functools
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_origin

import typer
from pydantic import BaseModel, Field, ValidationError

from detectors.errors import InputError
from service.cli.terminal import fail, with_flags
from service.files.options import ReadOptions

DataFile = Annotated[
    Path, typer.Argument(help="CSV, TSV, JSON, JSON Lines, Parquet, xlsx or FASTA, also compressed; - for stdin.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as one JSON document.")]
PlotFile = Annotated[Path | None, typer.Option(help="Draw the result to this PNG, SVG or PDF file.")]


class DetectorFlags(BaseModel):
    method: str | None = Field(
        default=None, description="auto (the default), falcon, contrastive, neural, kl, mmd, cusum or categorical."
    )
    arl: float | None = Field(default=None, description="Mean number of observations between false alarms.")
    false_alarm_every: str | None = Field(default=None, description="The same as a time, such as 30d.")
    threshold: float | None = Field(default=None, description="A fixed threshold, in place of those two.")
    period: str | None = Field(default=None, description="The cycle: observations, a time such as 1d, auto or none.")
    preprocess: str | None = Field(default=None, description="auto, standardize, difference, log_return or none.")
    warmup: int | None = Field(default=None, description="Observations before watching starts.")
    option: list[str] = Field(default=[], description="Any other option of the method, as NAME=VALUE.")

    def given(self) -> dict[str, Any]:
        """The options that were set, as the API's "detector" takes them."""
        options = self.model_dump(exclude_none=True, exclude={"option"})
        if self.period is not None:
            options["period"] = None if self.period == "none" else _literal(self.period)
        for pair in self.option:
            name, equals, value = pair.partition("=")
            if not equals:
                raise InputError(f"--option takes NAME=VALUE, such as degree=2, not {pair!r}.")
            options[name.replace("-", "_")] = _literal(value)
        return options


_GROUPS: dict[Any, str] = {DetectorFlags: "Detector", ReadOptions: "Reading the file"}


def _literal(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter that is a group into one flag a field, and report bad input without a traceback."""
    parameters = inspect.signature(function).parameters.values()
    groups = {parameter.name: parameter.annotation for parameter in parameters if _is_group(parameter)}

    @functools.wraps(function)
    def run(**flags: Any) -> None:
        try:
            for name, model in groups.items():
                flags[name] = _gather(model, flags)
            function(**flags)
        except InputError as error:
            fail(with_flags(str(error)))

    spread = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters if not _is_group(parameter)]
    spread += [flag for model in groups.values() for flag in _flags(model)]
    run.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run


def _is_group(parameter: inspect.Parameter) -> bool:
    return any(parameter.annotation is model for model in _GROUPS)


def _flags(model: type[BaseModel]) -> list[inspect.Parameter]:
    flags = []
    for name, field in model.model_fields.items():
        kind: Any = list[str] | None if get_origin(field.annotation) is list else field.annotation
        flag = f"--{name.replace('_', '-')}"
        option = typer.Option(flag, help=field.description, rich_help_panel=_GROUPS[model], show_default=False)
        annotation = Annotated[kind, option]
        flags.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
    return flags


def _gather(model: type[BaseModel], flags: dict[str, Any]) -> BaseModel:
    given = {name: flags.pop(name) for name in model.model_fields}
    try:
        return model(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"--{str(first['loc'][0]).replace('_', '-')}: {first['msg']}.") from None
