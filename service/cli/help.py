"""`--help` for people: Typer would show each flag's Python type, as in <bool> and <list[str]>."""

from typing import Any

from typer.core import TyperCommand, TyperGroup


def _plainly(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
        elif parameter.multiple:
            parameter.metavar = "<str>..."
    return parameters


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plainly(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plainly(super().get_params(ctx))
