"""Takes a data folder for this process alone."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from service.settings.config_file import ConfigError

_PATIENCE = 30.0


class EmbeddedError(ConfigError):
    """The embedded Valkey cannot run. The message says what to do."""


@contextmanager
def held(folder: Path) -> Iterator[IO[str]]:
    """Gives a second lock, for Valkey to inherit: that one tells whether a Valkey has outlived a killed server."""
    with ExitStack() as stack:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder_lock = stack.enter_context((folder / "driftwire.lock").open("a"))
            valkey_lock = stack.enter_context((folder / "valkey.lock").open("a"))
        except OSError as error:
            raise EmbeddedError(f"Cannot use {folder} as the data folder: {error.strerror}.") from error
        if not _try_lock(folder_lock):
            raise EmbeddedError(
                f"Another driftwire is using the data folder {folder}. Stop it, or choose another --data-dir."
            )
        _end_orphans(folder, valkey_lock)
        yield valkey_lock


def _end_orphans(folder: Path, valkey_lock: IO[str]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not _try_lock(valkey_lock):
        if time.monotonic() > deadline:
            raise EmbeddedError(f"A Valkey from an earlier run still uses {folder} and does not stop.")
        for process in psutil.process_iter(["name"]):
            with suppress(psutil.Error):
                if process.info["name"] == "valkey-server" and Path(process.cwd()) == folder:
                    # All that it acknowledged is on disk already.
                    process.kill()
        time.sleep(0.02)


def _try_lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
