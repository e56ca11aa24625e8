"""`driftwire worker`."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.serve import fail, load_settings


def worker(
    data_dir: Annotated[
        Path | None, typer.Option(help="Join the server that runs on this folder.", show_default="driftwire-data")
    ] = None,
    redis_url: Annotated[str | None, typer.Option(help="Join the servers that use this Redis or cluster.")] = None,
    analysis_processes: Annotated[
        int | None, typer.Option(min=1, help="How many analyses to run at once.", show_default="2")
    ] = None,
) -> None:
    """Run analyses for a service, beside the worker that `serve` includes."""
    import asyncio

    from service.analyses.standalone import work
    from service.common.logs import configure_logs
    from service.common.outages import UNAVAILABLE
    from service.settings.config_file import ConfigError
    from service.settings.storage import socket_path
    from service.storage.fitness import check_redis

    settings = load_settings(data_dir=data_dir, redis_url=redis_url, analysis_processes=analysis_processes)
    try:
        if not settings.analysis_processes:
            raise ValueError("DRIFTWIRE_ANALYSIS_PROCESSES is 0, so this worker would run nothing.")
        if not settings.redis_url and not socket_path(settings.data_dir).exists():
            raise ValueError(f"No server runs on {settings.data_dir}. Start `driftwire serve`, or give --redis-url.")
        configure_logs(settings.log_level, settings.log_format)
        asyncio.run(check_redis(settings))
        asyncio.run(work(settings))
    except (ValueError, ConfigError, *UNAVAILABLE) as error:
        fail(str(error))
