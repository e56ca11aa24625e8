"""A webhook receiver on the loopback address, whose answers a test decides."""

import json
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.waiting import eventually


@dataclass
class Received:
    time: float
    path: str
    headers: dict
    body: bytes

    @property
    def id(self):
        return self.headers["webhook-id"]

    @property
    def json(self):
        return json.loads(self.body)


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        """Senders are killed on purpose."""


class Receiver:
    """`answer(received)` gives a status, or (status, headers, body), or None to cut the connection. It may block."""

    def __init__(self, answer=lambda received: 204, host="127.0.0.1", port=0, tls=None):
        self.answer = answer
        self.requests = []
        self.connections = 0
        self.released = threading.Event()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def setup(self):
                receiver.connections += 1
                super().setup()

            def do_POST(self):
                receiver._serve(self)

            def log_message(self, *_):
                pass

        self._server = _Server((host, port), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        self.url = f"http://{host}:{self.port}/hook"

    def _serve(self, handler):
        length = int(handler.headers["content-length"])
        headers = {name.lower(): value for name, value in handler.headers.items()}
        body = handler.rfile.read(length)
        reply = None
        if len(body) == length:
            received = Received(time.time(), handler.path, headers, body)
            self.requests.append(received)
            reply = self.answer(received)
        if reply is None:
            handler.close_connection = True
            return
        status, headers, body = (reply, {}, b"") if isinstance(reply, int) else reply
        with suppress(OSError):
            handler.send_response(status)
            for name, value in {"Content-Length": len(body), **headers}.items():
                handler.send_header(name, str(value))
            handler.end_headers()
            handler.wfile.write(body)

    def hang(self, received):
        """An `answer` that comes only once `released` is set."""
        self.released.wait(240)
        return 204

    def wait(self, count=1):
        eventually(lambda: len(self.requests) >= count)
        return self.requests

    def ids(self):
        return [received.id for received in self.requests]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.released.set()
        self._server.shutdown()
        self._server.server_close()


def answers(*replies):
    """An `answer` that gives these in turn, and the last for ever."""
    remaining = list(replies)
    return lambda received: remaining.pop(0) if len(remaining) > 1 else remaining[0]
