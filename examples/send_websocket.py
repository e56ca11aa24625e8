"""Send a simulated sensor over a WebSocket, one value a message, and print its alarms.

This shows the protocol, and does not retry as driftwire.Client does: after a close with code 1012 or 1013, connect
again and send all that had no reply.

python examples/send_websocket.py [URL]
"""

import asyncio
import json
import os
import random
import sys

from websockets.asyncio.client import ClientConnection, connect

url = sys.argv[1] if len(sys.argv) > 1 else "ws://127.0.0.1:8000"
api_key = os.environ.get("DRIFTWIRE_API_KEY")
random.seed(1)
values = [random.gauss(level, 0.4) for level in [20.0] * 300 + [22.0] * 100]


async def send(socket: ClientConnection) -> None:
    for value in values:
        await socket.send(json.dumps({"value": value}))


async def receive(socket: ClientConnection) -> None:
    # Each message gets one reply, in order. A value is stored once its reply has come.
    for _ in values:
        reply = json.loads(await socket.recv())
        if "alarms" not in reply:
            print("refused:", reply, file=sys.stderr)
        for alarm in reply.get("alarms", []):
            print(f"{alarm['summary']} at index {alarm['change_index']}")


async def main() -> None:
    headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
    async with connect(f"{url}/v1/streams/example-websocket/ws", additional_headers=headers) as socket:
        await asyncio.gather(send(socket), receive(socket))


asyncio.run(main())
