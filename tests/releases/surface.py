"""All that a program can be written against, as plain data: routes, flags, settings and Python names."""

import dataclasses
import importlib
import importlib.util
import inspect

import typer.main

from service.app import create_app
from service.cli.main import app
from service.settings import Settings

PACKAGES = ("detectors", "detectors.bounds", "driftwire")


def surface():
    return {
        "openapi": create_app(Settings()).openapi(),
        "flags": flags(),
        "settings": sorted(Settings.model_fields),
        "python": {name: names_in(name) for name in PACKAGES if importlib.util.find_spec(name)},
    }


def flags():
    root = typer.main.get_command(app)
    commands = {"": root} | root.commands
    return {name: sorted(o for param in command.params for o in param.opts) for name, command in commands.items()}


def names_in(package):
    module = importlib.import_module(package)
    found = {}
    for name in module.__all__:
        thing = getattr(module, name)
        found[name] = parameters(thing)
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            for member in sorted({*fields, *(member for member in dir(thing) if not member.startswith("_"))}):
                value = getattr(thing, member, None)
                found[f"{name}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    return found


def parameters(function):
    """Each as [name, whether it can be given by position, whether it must be given]."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [p for p in listed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return [[p.name, p.kind != p.KEYWORD_ONLY, p.default is p.empty] for p in named]
