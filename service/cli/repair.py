"""`driftwire repair`."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.serve import fail, load_settings


def repair(
    data_dir: Annotated[Path | None, typer.Option(help="The data folder.", show_default="driftwire-data")] = None,
) -> None:
    """Cut the damaged end off a data folder that does not open. The damaged file is kept."""
    from service.storage.append_log import AppendLog
    from service.storage.data_folder import EmbeddedError, held
    from service.storage.embedded import valkey_binary

    folder = load_settings(data_dir=data_dir).data_dir.resolve()
    if not folder.is_dir():
        fail(f"There is no data folder at {folder}.")
    try:
        with held(folder):
            typer.echo(AppendLog(folder).repair(valkey_binary()))
    except EmbeddedError as error:
        fail(str(error))
