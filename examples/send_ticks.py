"""Send a simulated sensor one tick at a time from asyncio, and print its alarms. The client gathers the ticks.

python examples/send_ticks.py [URL]
"""

import asyncio
import random
import sys

import driftwire


def report(alarm: driftwire.Alarm) -> None:
    print(f"{alarm.summary} at index {alarm.change_index}")


async def main() -> None:
    random.seed(1)
    async with driftwire.AsyncClient(sys.argv[1] if len(sys.argv) > 1 else None, on_alarm=report) as client:
        for level in [20.0] * 300 + [22.0] * 100:
            await client.add("example-ticks", random.gauss(level, 0.4))


asyncio.run(main())
