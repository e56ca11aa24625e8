"""A request that offers an upgrade, as Java's client and `curl --http2` do, keeps its body."""

import asyncio
import http.client
import socket
import subprocess

import pytest

from service.common.bodies import Bodies
from service.common.problems import Problem
from tests.support.series import history, path

OFFER = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAEAAEAAAAIAAAAB\r\nHost: localhost\r\n"


def test_curl(server):
    command = ["curl", "--http2", "--noproxy", "*", "--fail", "--data-binary", "curled x=1.5", f"{server.url}/write"]
    subprocess.run(command, check=True, capture_output=True)
    assert history(server.api, "curled.x")["values"] == [1.5]


@pytest.mark.parametrize("piece", [1, 10_000])
def test_offers_one_after_another_on_a_connection_however_they_are_cut(server, piece):
    name = f"pieces of {piece}"
    start = f"POST {path(name, 'observations')} HTTP/1.1\r\n{OFFER}"
    requests = [
        f"{start}Content-Length: 6\r\n\r\n[1, 2]",
        f"{start}Transfer-Encoding: chunked\r\n\r\n2\r\n[3\r\n1\r\n]\r\n0\r\n\r\n",
        f"GET /healthz HTTP/1.1\r\n{OFFER}\r\n",
        f"{start}Connection: close\r\nContent-Length: 3\r\n\r\n[4]",
    ]
    sent = "".join(requests).encode()
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for first in range(0, len(sent), piece):
            connection.sendall(sent[first : first + piece])
        assert connection.makefile("rb").read().count(b"HTTP/1.1 200 ") == len(requests)
    assert history(server.api, name)["values"] == [1, 2, 3, 4]


def test_connect_is_refused(server):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.request("CONNECT", f"127.0.0.1:{server.port}")
    assert connection.getresponse().status == 400


def test_a_body_shorter_than_declared_is_not_taken():
    async def receive():
        return {"type": "http.request", "body": b"a x=1"}

    with pytest.raises(Problem, match="Only 5 of the body's 7 bytes"):
        asyncio.run(Bodies(1024).take({"headers": [(b"content-length", b"7")]}, receive))
