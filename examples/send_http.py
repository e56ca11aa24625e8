"""Send a simulated sensor over HTTP and print its alarms.

python examples/send_http.py [URL]
"""

import random
import sys

import driftwire

random.seed(1)
# The client takes its key from DRIFTWIRE_API_KEY, and repeats a request until the service has it, once.
with driftwire.Client(sys.argv[1] if len(sys.argv) > 1 else None) as client:
    for level in [20.0] * 6 + [22.0] * 2:
        for alarm in client.send("example-http", [random.gauss(level, 0.4) for _ in range(50)]).alarms:
            print(f"{alarm.summary} at index {alarm.change_index}")
