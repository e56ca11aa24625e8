"""What a Prometheus with no filter and no rule makes driftwire say. Needs Debian's prometheus and its node exporter.

    python -m benchmarks.detection.prometheus RECORDING [--checkout DIR ...] [--sentences]

If the file RECORDING does not exist, it is made first: for ten minutes Prometheus scrapes itself and the node exporter
every second, and midway every core is kept busy for two minutes. Its remote writes are then sent to a new server of
each checkout. A page is an alarm that is not routine. Record on a machine that does nothing else.
"""

import argparse
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from benchmarks.detection.false_alarms import print_row
from tests.support.receiver import Receiver
from tests.support.series import ok
from tests.support.server import ServerProcess

SECONDS, LOAD_SECONDS = 600, 120
OF_THE_CPU = re.compile(r"node_(cpu_seconds|load|pressure_cpu|procs_running|schedstat_(running|waiting))")
CONFIG = """
global: {{scrape_interval: 1s}}
scrape_configs:
  - {{job_name: prometheus, static_configs: [{{targets: ["{prometheus}"]}}]}}
  - {{job_name: node, static_configs: [{{targets: ["{node}"]}}]}}
remote_write: [{{url: "{receiver}"}}]
"""


class Recording(msgspec.Struct):
    load_started: float
    bodies: list[bytes]


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def start(stack: ExitStack, *command: str) -> None:
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
    stack.callback(process.terminate)


def record() -> Recording:
    with Receiver() as receiver, tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        prometheus, node, config = free_address(), free_address(), Path(folder, "prometheus.yml")
        config.write_text(CONFIG.format(prometheus=prometheus, node=node, receiver=receiver.url))
        # The systemd collector would talk to the machine's own services.
        start(stack, "prometheus-node-exporter", f"--web.listen-address={node}", "--no-collector.systemd")
        places = f"--config.file={config}", f"--storage.tsdb.path={folder}/data"
        start(stack, "prometheus", f"--web.listen-address={prometheus}", *places)
        time.sleep(SECONDS / 2)
        load_started = time.time()
        with ExitStack() as load:
            for _ in range(os.cpu_count() or 1):
                spin = f"import time\nwhile time.time() < {load_started + LOAD_SECONDS}: sum(range(100_000))"
                start(load, sys.executable, "-c", spin)
            time.sleep(LOAD_SECONDS)
        time.sleep(SECONDS / 2 - LOAD_SECONDS)
        return Recording(load_started, [request.body for request in receiver.requests])


def everything(server: ServerProcess, path: str) -> Iterator[dict[str, Any]]:
    page = ok(server.api.get(path, params={"limit": 1000}))
    yield from page["items"]
    while page["next"]:
        page = ok(server.api.get(path, params={"limit": 1000, "cursor": page["next"]}))
        yield from page["items"]


def replay(recording: Recording, checkout: Path) -> tuple[int, list[dict[str, Any]]]:
    """The number of streams, and their alarms."""
    headers = {"content-type": "application/x-protobuf", "content-encoding": "snappy"}
    under = ("env", "-C", str(checkout), f"PYTHONPATH={checkout}")
    with tempfile.TemporaryDirectory() as folder, ServerProcess("--data-dir", folder, under=under) as server:
        for body in recording.bodies:
            server.api.post("/api/v1/write", content=body, headers=headers).raise_for_status()
        return len(list(everything(server, "/v1/streams"))), list(everything(server, "/v1/alarms"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--checkout", type=Path, nargs="*", default=[Path()], help="the source trees to compare")
    parser.add_argument("--sentences", action="store_true", help="also print each page, by its second of the load")
    options = parser.parse_args()
    if not options.recording.exists():
        options.recording.write_bytes(msgspec.msgpack.encode(record()))
    recording = msgspec.msgpack.decode(options.recording.read_bytes(), type=Recording)

    def second(alarm: dict[str, Any]) -> float:
        return datetime.fromisoformat(alarm["time"]).timestamp() - recording.load_started

    print_row("Checkout", "Streams", "Alarms", "Pages", "Of them on the CPU, in the load's first minute")
    print_row("---", *["--:"] * 4)
    for checkout in options.checkout:
        streams, alarms = replay(recording, checkout.resolve())
        pages = sorted((alarm for alarm in alarms if not alarm["routine"]), key=second)
        load = [page for page in pages if OF_THE_CPU.match(page["stream"]) and 0 <= second(page) <= 60]
        print_row(checkout, streams, len(alarms), len(pages), len(load))
        for page in pages if options.sentences else ():
            print(f"{second(page):+5.0f} {page['summary']}")


if __name__ == "__main__":
    main()
