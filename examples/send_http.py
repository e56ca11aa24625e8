"""Send a simulated sensor over HTTP and print its alarms.

python examples/send_http.py [URL]
"""

import os
import random
import sys
import time
import uuid

import httpx

url = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
api_key = os.environ.get("DRIFTWIRE_API_KEY")
client = httpx.Client(base_url=url, headers={"Authorization": f"Bearer {api_key}"} if api_key else {}, timeout=30)


def send(values: list[float]) -> dict:
    # Under one key a batch counts once, however often it is sent.
    headers = {"Idempotency-Key": str(uuid.uuid4())}
    for attempt in range(6):
        try:
            response = client.post("/v1/streams/example-http/observations", json={"values": values}, headers=headers)
            if response.status_code not in (429, 503):
                return response.raise_for_status().json()
        except httpx.TransportError as error:
            print(f"{error}; trying again", file=sys.stderr)
        time.sleep(2**attempt)
    sys.exit(f"{url} does not take the batch")


random.seed(1)
for level in [20.0] * 6 + [22.0] * 2:
    reply = send([random.gauss(level, 0.4) for _ in range(50)])
    for alarm in reply["alarms"]:
        print(f"{alarm['summary']} at index {alarm['change_index']}")
