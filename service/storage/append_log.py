"""The embedded Valkey's append-only log: telling what is missing from it, and cutting off a damaged end."""

import logging
import mmap
import os
import re
import shutil
import subprocess
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from service.storage.data_folder import EmbeddedError

log = logging.getLogger(__name__)

_MANIFEST = "appendonly.aof.manifest"
_TIME_MARK = b"#TS:"  # Valkey writes one before the first command of each second.


class AppendLog:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files = folder / "appendonlydir"
        self._note = folder / "log-length"
        self._noted = ""

    def newest(self) -> tuple[Path, int] | None:
        """The file that is appended to, and its length."""
        with suppress(OSError, IndexError):
            name = re.findall(r"^file (\S+) .*type i", (self._files / _MANIFEST).read_text("latin-1"), re.M)[-1]
            return self._files / name, (self._files / name).stat().st_size
        return None

    def note_length(self) -> None:
        """Valkey cannot tell a log that was cut between two commands from a whole one."""
        if (newest := self.newest()) and (note := f"{newest[0].name} {newest[1]} ") != self._noted:
            with suppress(OSError), open(os.open(self._note, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
                file.write(f"{note}{int(time.time())}".ljust(100))  # In place, which a full disk allows.
                self._noted = note

    def report_loss(self, before: tuple[Path, int] | None) -> None:
        """Call it once Valkey has loaded, which drops a half-written end. `before` is `newest()` from before that."""
        if not before and self._note.exists():
            log.error("Data is lost, unless you are restoring a backup: the log in %s is gone.", self._files)
        if not before or not before[0].exists():
            return
        file, found = before
        kept = min(found, file.stat().st_size)
        with suppress(OSError, ValueError):
            name, length, moment = self._note.read_text().split()
            if name == file.name and found < int(length):
                log.error(
                    "Data is lost: %s is %s bytes shorter than it was at %s. Commits since %s are gone, acknowledged "
                    "ones too. Send them again, or restore a backup.",
                    *(file, f"{int(length) - found:,}", _spelled(int(moment)), _last_time(file, kept)),
                )
                return
        if kept < found:
            log.warning(
                "%s ended in half a commit, and those %s bytes were dropped. After a crash, that commit was never "
                "acknowledged. If something else cut the file, all commits since %s are lost.",
                *(file, f"{found - kept:,}", _last_time(file, kept)),
            )

    def repair(self, valkey: Path) -> str:
        """Cuts the log at its last whole commit, keeps a copy, and says what it did."""
        if not (newest := self.newest()):
            raise EmbeddedError(f"{self._files} holds no complete log. If it once did, restore a backup.")
        file, length = newest
        # Under this name the server's binary is the checker.
        command = ["valkey-check-aof", file.name]
        check = subprocess.run(command, executable=valkey, cwd=self._files, capture_output=True, check=False)
        report = (check.stdout + check.stderr).decode(errors="replace")
        if check.returncode == 0:
            return "The log's end is whole, so there is nothing to repair. If it does not open, restore a backup."
        if not (found := re.search(r"ok_up_to=(\d+)", report)):
            ending = "\n".join(report.splitlines()[-4:])
            raise EmbeddedError(f"Cannot tell where the damage starts. Restore a backup.\n{ending}")
        whole = int(found[1])
        copy = self._folder / f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%S}-{file.name}"
        try:
            shutil.copyfile(file, copy)
            with copy.open("rb") as written:
                os.fsync(written.fileno())
        except OSError as error:
            copy.unlink(missing_ok=True)
            raise EmbeddedError(f"Cannot keep a copy of {file}, so it is left as it is: {error.strerror}.") from None
        os.truncate(file, whole)
        self._note.unlink(missing_ok=True)
        return (
            f"Cut the last {length - whole:,} bytes off {file}. Any commits since {_last_time(file, whole)} that were "
            f"in them are lost. The file as it was is kept as {copy}."
        )


def _last_time(file: Path, end: int) -> str:
    with suppress(OSError, ValueError), file.open("rb") as opened:
        content = mmap.mmap(opened.fileno(), end, access=mmap.ACCESS_READ)
        if (start := content.rfind(_TIME_MARK)) >= 0:
            return _spelled(int(content[start : start + 20].split()[0].removeprefix(_TIME_MARK)))
    return "the file's start"


def _spelled(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
