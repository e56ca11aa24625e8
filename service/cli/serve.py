"""`driftwire serve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from service.settings import Settings


def serve(
    host: Annotated[str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, typer.Option(help="The port to listen on.", show_default="8000")] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Where the embedded Valkey keeps its files.", show_default="driftwire-data")
    ] = None,
    redis_url: Annotated[str | None, typer.Option(help="Use this Redis or cluster, not the embedded Valkey.")] = None,
    workers: Annotated[int | None, typer.Option(help="How many server processes to run.", show_default="1")] = None,
    config: Annotated[Path | None, typer.Option(help="A TOML file of rules, webhooks and MQTT brokers.")] = None,
    allow_unauthenticated: Annotated[
        bool | None, typer.Option("--allow-unauthenticated", help="Run without API keys on a network address.")
    ] = None,
) -> None:
    """Run the service. Each flag, and every other setting, can also be given as a DRIFTWIRE_* variable."""
    run(
        load_settings(
            host=host,
            port=port,
            data_dir=data_dir,
            redis_url=redis_url,
            workers=workers,
            config=config,
            allow_unauthenticated=allow_unauthenticated,
        )
    )


def load_settings(**flags: Any) -> "Settings":
    """The settings from the environment, overridden by the flags that were given."""
    from pydantic import ValidationError
    from pydantic_settings import SettingsError

    from service.settings import Settings

    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except SettingsError as error:
        fail(str(error))
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        if not first["loc"]:
            fail(message)
        name = str(first["loc"][0])
        source = f"--{name.replace('_', '-')}" if flags.get(name) is not None else f"DRIFTWIRE_{name.upper()}"
        fail(f"{source}: {message}")


def run(settings: "Settings") -> None:
    from service.server import run_server
    from service.settings.config_file import ConfigError

    try:
        run_server(settings)
    except ConfigError as error:
        fail(str(error))


def fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(1)
