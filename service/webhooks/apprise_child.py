"""A process that sends through Apprise, which opens connections of its own, and asks its parent before each one.

It is run by its path, and imports nothing of the service. Both sides write one JSON object a line.
"""

import json
import logging
import os
import signal
import socket
import sys
import threading
from typing import Any, TextIO

_STARTS_A_PROGRAM = ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.spawn")
# These reach the server's own desktop, log or devices, through libraries that the check of sockets does not see.
_LOCAL = {"blink1", "dbus", "gio", "glib", "gnome", "kde", "macosx", "qt", "syslog", "windows"}


class _Parent:
    def __init__(self, output: TextIO) -> None:
        self._output = output
        self._turn = threading.Lock()

    def ask(self, **question: Any) -> Any:
        with self._turn:
            print(json.dumps(question), file=self._output, flush=True)
            if line := sys.stdin.readline():
                return json.loads(line)
        os._exit(0)

    def check(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Python calls this with the very address that a socket is about to use, so no second look-up can differ."""
        if event in ("socket.connect", "socket.sendto", "socket.sendmsg") and arguments[1] is not None:
            connection, address = arguments
            if connection.family not in (socket.AF_INET, socket.AF_INET6) or not self.ask(address=address[0]):
                raise PermissionError("this address is not allowed")
        elif event in _STARTS_A_PROGRAM:
            raise PermissionError("starting a program is not allowed")


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage())


def _serve(url: str, message: dict[str, Any] | None) -> dict[str, Any]:
    """Without a message, only says whether the URL is one that can be used."""
    import apprise

    service = None
    if url.partition(":")[0].lower() not in _LOCAL:
        service = apprise.Apprise.instantiate(url, asset=apprise.AppriseAsset(async_mode=False))
    if service is None:
        return {"usable": False}
    sent = message and apprise.Apprise(service).notify(**message, body_format=apprise.NotifyFormat.TEXT)
    return {"usable": True, "host": service.host, "sent": bool(sent)}


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # The parent decides when a message in flight is cut off.
        signal.signal(number, signal.SIG_IGN)
    parent, sys.stdout = _Parent(sys.stdout), sys.stderr
    sys.addaudithook(parent.check)
    from apprise.attachment.file import AttachFile

    # A URL can name a file as a template or a key, which would send the server's files out.
    AttachFile.download = lambda *_, **__: False  # type: ignore[method-assign]
    complaints = _Complaints()
    logging.getLogger("apprise").addHandler(complaints)
    _serve("json://unused", None)  # Loads the services, which takes longer than a message may.
    result: dict[str, Any] = {}
    while True:
        request = parent.ask(result=result)
        complaints.texts.clear()
        try:
            result = _serve(**request)
        except Exception as error:
            result = {"usable": True, "host": "", "sent": False}
            complaints.texts.append(type(error).__name__)
        result["complaint"] = " ".join(complaints.texts)


if __name__ == "__main__":
    main()
