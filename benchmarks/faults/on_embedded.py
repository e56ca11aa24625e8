"""One server on its embedded Valkey, on a small disk of its own, and the faults of that store. It needs Linux."""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.faults.deployments import Deployment, Faults
from service.storage.append_log import AppendLog
from tests.support.waiting import eventually

_DISK = "400m"


class OnEmbedded(Deployment):
    expected_errors = ("Disk full", "The embedded Valkey ended")

    def __init__(self, stack: ExitStack, chance: random.Random, workers: int) -> None:
        disk = stack.enter_context(TemporaryDirectory())
        # This shell holds a mount namespace until its input closes.
        mount = f'mount -t tmpfs -o size={_DISK} small "$0" && echo && read _'
        command = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, disk]
        holder = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert holder.stdout and holder.stdout.readline(), "cannot mount a small disk"
        self._inside = ["nsenter", f"--target={holder.pid}", "--user", "--mount", "--preserve-credentials", "--wd"]
        self._data_dir = f"{disk}/data"
        self._folder = Path(f"/proc/{holder.pid}/root{self._data_dir}")  # as seen from outside
        super().__init__(stack, chance, [workers], under=self._inside, data_dir=self._data_dir)

    def faults(self) -> Faults:
        return super().faults() | {
            "Valkey killed": self._kill_valkey,
            "Disk filled by another program": self._fill_disk,
            "Power cut, half a commit left": lambda: self._kill_replica(lambda: self._append(b"*3\r\n$3\r\nSE")),
            "Power cut, zeros left and repaired": lambda: self._kill_replica(self._garble_and_repair),
        }

    def _kill_valkey(self) -> None:
        os.kill(int((self._folder / "valkey.pid").read_text()), signal.SIGKILL)

    def _fill_disk(self) -> None:
        other = self._folder.parent / "other"
        with other.open("wb", buffering=0) as file, suppress(OSError):
            while file.write(bytes(2**20)):
                pass
        eventually(lambda: "disk full" in self.replicas[0].api.get("/readyz").text)
        time.sleep(0.5)
        other.unlink()

    def _append(self, tail: bytes) -> None:
        newest = AppendLog(self._folder).newest()
        assert newest
        with newest[0].open("ab") as file:
            file.write(tail)

    def _garble_and_repair(self) -> None:
        self._append(bytes(4096))
        repair = [*self._inside, sys.executable, "-m", "service", "repair", "--data-dir", self._data_dir]
        subprocess.run(repair, check=True, stdout=subprocess.DEVNULL)
        for copy in self._folder.glob("damaged-*"):
            copy.unlink()
