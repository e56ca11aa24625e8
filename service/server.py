"""Runs the application under uvicorn, with the embedded Valkey if no other Redis is given."""

import asyncio
import gc
import logging
import multiprocessing
import os
import resource
import signal
import socket
import sys
import threading
from contextlib import ExitStack, suppress
from functools import partial

import uvicorn
from fastapi import FastAPI
from uvicorn.supervisors import Multiprocess

from service.app import create_app
from service.common.compiling import telling_of_compilation
from service.common.garbage import collect_rarely
from service.common.logs import configure_logs
from service.common.protocol import HttpProtocol
from service.metrics.workers import shared_metrics
from service.precompile import warm_up, work_ahead
from service.settings import Settings
from service.settings.config_file import ConfigError
from service.storage.embedded import EmbeddedValkey, default_memory_limit
from service.storage.fitness import check_redis

log = logging.getLogger(__name__)


def run_server(settings: Settings) -> None:
    """Serves until SIGINT or SIGTERM. Call it on the main thread."""
    configure_logs(settings.log_level, settings.log_format)
    _allow_more_files()
    # uvicorn raises the signal again once it has stopped; the default action would leave Valkey running.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    # Built even when workers build their own, so that a bad setting is reported once and before anything starts.
    app = create_app(settings)
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings.host, settings.port))
        settings.port = listener.getsockname()[1]  # Links need the real one, if 0 asked for any.
        if settings.redis_url is None:
            if settings.store_memory_bytes is None:
                settings.store_memory_bytes = default_memory_limit(settings.workers)
            stack.enter_context(EmbeddedValkey(settings.data_dir, settings.store_memory_bytes))
        asyncio.run(check_redis(settings))
        with telling_of_compilation(log.info, work_ahead):
            warm_up()  # Before the workers start, so that they do not all compile the same.
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        log.info("Serving on http://%s:%d", host, settings.port)
        if settings.workers > 1:
            stack.enter_context(shared_metrics())
            Multiprocess(uvicorn_config(partial(_worker_app, settings), settings), sockets=[listener]).run()
            return
        _tune_interpreter()
        server = uvicorn.Server(uvicorn_config(app, settings))
        server.run([listener])
        if not server.started:
            raise ConfigError("The service did not start; the log above has the cause.")


def uvicorn_config(app: FastAPI | partial[FastAPI], settings: Settings) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        factory=isinstance(app, partial),
        workers=settings.workers,
        http=HttpProtocol,
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        ws_max_size=settings.max_body_bytes,
        ws_per_message_deflate=False,
        # Longer than the 60 s of common proxies, which would otherwise reuse a connection just as it is closed.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=settings.shutdown_timeout,
        timeout_worker_healthcheck=60,
    )


def _allow_more_files() -> None:
    """The usual soft limit of 1,024 would cut off Redis long before `max_sockets` refuses anyone."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS reports no hard limit, and refuses more than about 10,000 or 60,000, by its release.
    for wanted in (hard, 60_000, 10_240):
        if wanted > soft:
            with suppress(ValueError, OSError):
                return resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise ConfigError(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port or --host."
        ) from None


def _worker_app(settings: Settings) -> FastAPI:
    configure_logs(settings.log_level, settings.log_format)
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    app = create_app(settings)
    _tune_interpreter()
    return app


def _stop_with_parent() -> None:
    """A worker that outlived a killed parent would keep the port from the next start."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _tune_interpreter() -> None:
    # Walking the imported modules in every full collection would pause requests for a tenth of a second.
    gc.freeze()
    collect_rarely()
    # While a thread runs Python code, the event loop waits this long after each of its system calls.
    sys.setswitchinterval(0.0005)
