"""Who hears of an incident: whoever was told of its start is told of its end, and no one else."""

import pytest

from tests.support.receiver import answers

INCIDENTS = ["incident.opened", "incident.escalated", "incident.resolved"]


def heard(receiver):
    return [received.json["type"].partition(".")[2] for received in receiver.requests]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, ["raised"]),
        ({"events": INCIDENTS}, ["opened", "escalated", "resolved"]),
        ({"events": INCIDENTS, "min_severity": "critical"}, ["escalated", "resolved"]),
        ({"events": INCIDENTS[::2]}, ["opened", "resolved"]),
        ({"events": INCIDENTS[::2], "min_severity": "critical"}, ["opened", "resolved"]),
        ({"events": INCIDENTS[:1]}, ["opened"]),
        ({"events": INCIDENTS[2:]}, ["resolved"]),
        ({"events": ["alarm.raised", "incident.resolved"]}, ["raised", "resolved"]),
        ({"events": INCIDENTS, "streams": "tank"}, []),
    ],
)
def test_a_webhook_gets_what_it_asks_for_in_order_though_the_first_attempts_fail(shared, receive, fields, expected):
    receiver = receive(answers(500, 500, 204))
    hook = shared.hook(receiver.url, **fields)
    shared.emit(incident="inc_pump-7_1", severity="warning")
    shared.incident("opened")
    shared.incident("escalated", severity="critical")
    shared.incident("resolved", severity="critical")
    shared.settle(hook)
    assert heard(receiver) == expected[:1] * 2 + expected


@pytest.mark.parametrize(
    "change", [{"streams": "tank"}, {"labels": {"site": "south"}}, {"min_severity": "critical"}, {"enabled": False}]
)
def test_the_end_follows_the_start_whatever_a_filter_or_a_mute_says_by_then(shared, receive, change):
    receiver = receive()
    hook = shared.hook(receiver.url, events=INCIDENTS)
    shared.incident("opened")
    shared.relay()
    shared.api.patch(hook.path, json=change).raise_for_status()
    shared.incident("escalated", notify=False)
    shared.incident("resolved", notify=False)
    shared.relay()
    shared.api.patch(hook.path, json={"enabled": True})
    shared.settle(hook)
    assert heard(receiver) == ["opened", "resolved"]
    assert receiver.requests[1].json["link"] == f"{shared.url}/#/incidents/inc_pump-7_1"


def test_no_end_comes_without_its_start(shared, receive):
    hook = shared.hook(receive().url, events=INCIDENTS)
    shared.incident("opened", notify=False)
    shared.incident("resolved")
    shared.relay()
    assert hook.deliveries() == []


def test_min_severity_judges_alarms_and_lets_silences_pass(shared, receive):
    hooks = [shared.hook(receive().url, min_severity=least) for least in ("info", "warning", "critical")]
    info, warning, critical = (shared.emit(severity=severity) for severity in ("info", "warning", "critical"))
    routine_of_the_first_release, silent = shared.emit(routine=True), shared.emit(type="stream.silent")
    shared.relay()
    assert [{delivery["id"] for delivery in hook.deliveries()} - {silent} for hook in hooks] == [
        {info, routine_of_the_first_release, warning, critical},
        {warning, critical},
        {critical},
    ]
    assert hooks[2].deliveries()[0]["id"] == silent
