"""`driftwire demo`."""

import os
import signal
import tempfile
import threading
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli.serve import load_settings, run
from service.dashboard.simulation import HISTORY_TICKS, STREAMS, TICK_SECONDS

if TYPE_CHECKING:
    import httpx

    from service.settings import Settings


def demo(port: Annotated[int, typer.Option(help="The port to listen on.")] = 8000) -> None:
    """Run the service with a few simulated streams. It ignores your settings, and keeps nothing when it ends."""
    # These could lead simulated data into a real Redis, and simulated alarms to real webhooks.
    for name in [name for name in os.environ if name.upper().startswith("DRIFTWIRE_")]:
        del os.environ[name]
    # Closing the terminal must clean up too: no later start would find this folder's Valkey.
    signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    with tempfile.TemporaryDirectory(prefix="driftwire-demo-") as folder:
        settings = load_settings(port=port, data_dir=Path(folder), log_level="warning", log_format="text")
        typer.echo("Starting. The first start compiles the detectors, which takes a while.")
        stopped = threading.Event()
        threading.Thread(target=_feed, args=(settings, stopped), daemon=True).start()
        try:
            run(settings)
        finally:
            stopped.set()


def _feed(settings: "Settings", stopped: threading.Event) -> None:
    import httpx

    # The folder fills only once the port is ours. Until then, what answers there may be someone's real service.
    while not stopped.wait(0.05) and not any(settings.data_dir.iterdir()):
        pass
    if stopped.is_set():
        return
    url = f"http://{settings.host}:{settings.port}"
    with httpx.Client(base_url=url, timeout=None, trust_env=False) as api, suppress(httpx.TransportError):
        sources = {stream.name: stream.values(Random(stream.name)) for stream in STREAMS}
        _load_history(api, sources)
        typer.echo(f"Open {url} and watch simulated-pump: it is about to go wrong. Ctrl+C ends the demo.")
        still_open: set[str] = set()
        while True:
            batches = {name: {"value": next(values)} for name, values in sources.items()}
            for result in api.post("/v1/observations", json={"streams": batches}).json().get("streams", {}).values():
                for alarm in result.get("alarms", []):
                    if not alarm["recovery"]:
                        _say(f"{alarm['summary']}{' (routine)' if alarm['routine'] else ''}")
            was_open, still_open = still_open, _open_incidents(api)
            for identifier in sorted(was_open - still_open):
                if (reply := api.get(f"/v1/incidents/{identifier}")).is_success:
                    _say(reply.json()["summary"])
            if stopped.wait(TICK_SECONDS):
                return


def _say(sentence: str) -> None:
    typer.echo(f"{time.strftime('%X')}  {sentence}")


def _open_incidents(api: "httpx.Client") -> set[str]:
    return {incident["id"] for incident in api.get("/v1/incidents?state=open").json().get("items", [])}


def _load_history(api: "httpx.Client", sources: dict[str, Any]) -> None:
    """With its alarms acknowledged and its incidents closed, so that the demo begins calm."""
    for stream in STREAMS:
        api.put(f"/v1/streams/{stream.name}", json=stream.settings).raise_for_status()
    now = time.time()
    times = [now + tick * TICK_SECONDS for tick in range(-HISTORY_TICKS, 0)]
    for name, values in sources.items():
        batch = {"values": list(islice(values, HISTORY_TICKS)), "timestamps": times, "notify": False}
        for alarm in api.post(f"/v1/streams/{name}/observations", json=batch).raise_for_status().json()["alarms"]:
            api.post(f"/v1/alarms/{alarm['id']}/ack")
    for identifier in _open_incidents(api):
        api.post(f"/v1/incidents/{identifier}/close")
