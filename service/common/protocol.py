"""uvicorn's HTTP/1.1, mended to read the body of a request that offers an upgrade other than to a WebSocket.

Java's client and `curl --http2` offer `Upgrade: h2c`. httptools takes all that follows such a head for the new
protocol, so uvicorn would hand on the request with an empty body.
"""

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class HttpProtocol(HttpToolsProtocol):
    def _should_upgrade(self) -> bool:
        """uvicorn asks only of a request that offers an upgrade. Yes keeps it from the application for now."""
        return True

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while True:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserError:
                return self.send_400_response("Invalid HTTP request received.")
            except httptools.HttpParserUpgrade as offer:
                if super()._should_upgrade():
                    return self.handle_websocket_upgrade()
                if self.scope["method"] == "CONNECT":
                    return self.send_400_response("This is not a proxy.")
                data = self._head_without_offer() + data[offer.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's own

    def _head_without_offer(self) -> bytes:
        first = b"%b %b HTTP/%b" % (self.scope["method"].encode(), self.url, self.scope["http_version"].encode())
        headers = (b"%b: %b" % pair for pair in self.headers if pair[0] != b"upgrade")
        return b"\r\n".join([first, *headers, b"", b""])
