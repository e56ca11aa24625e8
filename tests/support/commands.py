"""Runs `driftwire` in the test's process, on small files."""

import json
from datetime import datetime, timedelta

import numpy as np
from typer.testing import CliRunner

from service.cli.main import app

STEP = np.random.default_rng(1).normal(size=600).round(3) + np.repeat([0, 5], 300)


def run(*arguments, **keywords):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False, **keywords)


def run_json(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def write_csv(path, start=datetime(2024, 1, 1), **columns):
    """One row a minute from `start`, or no times if that is None."""
    rows = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
    if start:
        rows = [[f"{start + timedelta(minutes=i)}Z", *row] for i, row in enumerate(rows)]
    lines = [["time"] * bool(start) + list(columns), *rows]
    path.write_text("".join(",".join(line) + "\n" for line in lines), encoding="utf-8")
    return path
