"""Receive webhooks, verify their signatures, and print each event once.

curl --json '{"url": "http://127.0.0.1:9000"}' http://127.0.0.1:8000/v1/webhooks
WEBHOOK_SECRET=whsec_... python examples/receive_webhook.py [PORT]
"""

import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

webhook = Webhook(os.environ.get("WEBHOOK_SECRET") or sys.exit("Set WEBHOOK_SECRET to the subscription's secret."))
seen: set[str] = set()


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        # The signature covers the bytes as they came, so verify before parsing.
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            event = webhook.verify(body, dict(self.headers))
        except (WebhookVerificationError, ValueError):
            self.send_error(401, "Bad signature")
            return
        # An event comes at least once, and always under the same id.
        if self.headers["webhook-id"] not in seen:
            print(f"{event['type']}: {event['summary']}", flush=True)
            seen.add(self.headers["webhook-id"])
        self.send_response(204)
        self.end_headers()


server = HTTPServer(("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 9000), Receiver)
print(f"Listening on http://127.0.0.1:{server.server_port}", flush=True)
server.serve_forever()
