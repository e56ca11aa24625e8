"""Those whom the service tells: two webhooks, the live feed and a real Alertmanager."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Any

import httpx

from tests.support.alertmanager import Alertmanager
from tests.support.events import follow
from tests.support.receiver import Receiver
from tests.support.series import ok, path
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

_START, _END = "incident.opened", "incident.resolved"
_PATIENCE = 120


class Audience:
    def __init__(self, stack: ExitStack, api: httpx.Client) -> None:
        self._api = api
        self._alarms, self._incidents = stack.enter_context(Receiver()), stack.enter_context(Receiver())
        self._alertmanager = stack.enter_context(Alertmanager())
        Hook(api, self._alarms.url, events=["alarm.raised"])
        Hook(api, self._incidents.url, events=[_START, _END])
        self._to_alertmanager = Hook(api, self._alertmanager.url, format="alertmanager", events=[_START, _END])

    @property
    def repeats(self) -> int:
        return sum(len(receiver.ids()) - len(set(receiver.ids())) for receiver in (self._alarms, self._incidents))

    def alarm_errors(self, raised: set[str]) -> Iterator[str]:
        yield from _delivery_errors("alarms", raised, lambda: set(self._alarms.ids()))
        with follow(self._api, after="0") as feed:
            ok(self._api.put(path("the end"), json={}))
            shown = []
            while (event := feed.take(1)[0])["stream"] != "the end":
                shown += [event["id"]] * (event["type"] == "alarm.raised")
        if sorted(shown) != sorted(raised):
            yield f"the live feed has {len(shown)} alarms, {len(set(shown) & raised)} of the {len(raised)} stored"

    def close_incidents(self, streams: list[str]) -> list[str]:
        """Ends those that are still open, as a person would, and returns the ids of all."""
        pages = (ok(self._api.get("/v1/incidents", params={"stream": name, "limit": 1000})) for name in streams)
        incidents = [incident for page in pages for incident in page["items"]]
        for incident in incidents:
            if incident["state"] == "open":
                ok(self._api.post(f"/v1/incidents/{incident['id']}/close"))
        return [incident["id"] for incident in incidents]

    def incident_errors(self, incidents: list[str]) -> Iterator[str]:
        def told() -> set[tuple[str, str]]:
            return {(request.json["type"], request.json["data"]["id"]) for request in self._incidents.requests}

        expected = {(kind, incident) for incident in incidents for kind in (_START, _END)}
        yield from _delivery_errors("starts and ends of incidents", expected, told)
        _wait(lambda: not self._to_alertmanager.show()["pending"] and not self._alertmanager.firing())
        if firing := self._alertmanager.firing():
            yield f"Alertmanager still has {len(firing)} alerts firing, such as {firing[0]['labels']}"
        if incidents and not self._to_alertmanager.deliveries(status="delivered"):
            yield "Alertmanager has taken no alert"


def _delivery_errors(what: str, stored: set[Any], delivered: Callable[[], set[Any]]) -> Iterator[str]:
    _wait(lambda: stored <= delivered())
    if lost := stored - delivered():
        yield f"{len(lost)} {what} did not reach the webhook, such as {min(lost)}"
    if unknown := delivered() - stored:
        yield f"the webhook got {len(unknown)} {what} that are not stored, such as {min(unknown)}"


def _wait(condition: Callable[[], object]) -> None:
    with suppress(AssertionError):  # What has not come by then is reported as lost.
        eventually(condition, _PATIENCE, 0.1)
