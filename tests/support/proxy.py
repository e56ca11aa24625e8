"""A TCP proxy on the loopback address, whose connections can be cut."""

import socket
import threading
from contextlib import suppress


class Proxy:
    """Passes connections on to `target`, a loopback port or the path of a Unix socket. It can be changed."""

    def __init__(self, target):
        self.target = target
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._sockets = set()
        self._doomed = None
        self.answers_lost = 0

    def cut(self):
        """Ends every open connection. New ones work."""
        for end in list(self._sockets):
            _shut(end)

    def lose_answer(self, containing=b""):
        """Cuts the connection that next brings back these bytes, so the work is done and its sender never hears."""
        self._doomed = containing

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._join, args=(self._listener.accept()[0],), daemon=True).start()

    def _join(self, near):
        by_port = isinstance(self.target, int)
        with near, socket.socket(socket.AF_INET if by_port else socket.AF_UNIX) as far, suppress(OSError):
            far.connect(("127.0.0.1", self.target) if by_port else str(self.target))
            for end in (near, far) if by_port else (near,):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets.add(near)
            back = threading.Thread(target=self._copy, args=(far, near, True), daemon=True)
            back.start()
            self._copy(near, far, False)
            back.join()
        self._sockets.discard(near)

    def _copy(self, source, sink, answering):
        with suppress(OSError):
            while data := source.recv(65536):
                if answering and (doomed := self._doomed) is not None and doomed in data:
                    self._doomed = None
                    self.answers_lost += 1
                    break
                sink.sendall(data)
        _shut(source)
        _shut(sink)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _shut(self._listener)
        self._listener.close()
        self.cut()


def _shut(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
