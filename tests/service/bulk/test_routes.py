"""Changing, muting and deleting many streams."""

import time

import pytest

from tests.support.series import ok, path, send, status


def make(api, **streams):
    for name, settings in streams.items():
        ok(api.put(path(name), json=settings))


def test_a_change_adds_to_what_each_stream_has(api):
    make(
        api,
        pa={"labels": {"site": "north"}, "detector": {"method": "cusum", "warmup": 50}},
        pb={"labels": {"site": "south"}, "detector": {"false_alarm_every": "9d"}, "cooldown": "1m"},
        other={"labels": {"site": "north"}},
    )
    before, change = status(api, "pa"), {"labels": {"team": "ops"}, "detector": {"arl": 5000}}
    counted = ok(api.patch("/v1/streams?match=p*&dry_run=true", json=change))
    assert (counted["matched"], counted["streams"]) == (2, ["pa", "pb"]) and status(api, "pa") == before

    assert ok(api.patch("/v1/streams?match=p*", json=change))["failed"] == 0
    a, b = status(api, "pa"), status(api, "pb")
    assert a["detector"] == before["detector"] | {"arl": 5000} and a["labels"] == {"site": "north", "team": "ops"}
    assert (b["detector"]["arl"], b["cooldown"]) == (5000, "1m") and "false_alarm_every" not in b["detector"]
    assert status(api, "other")["labels"] == {"site": "north"}
    assert ok(api.patch("/v1/streams?match=p*&label=site=south", json={"cooldown": None}))["streams"] == ["pb"]
    assert status(api, "pb")["cooldown"] is None


def test_what_a_change_leaves_out_stays(api):
    make(api, qa={"labels": {"site": "north"}, "limits": {"min": 1}, "min_change": {"sigma": 2}})
    ok(api.patch("/v1/streams?match=q*", json={"labels": {}, "limits": {"max": 9}, "min_change": {"absolute": 3}}))
    shown = status(api, "qa")
    assert (shown["labels"], shown["limits"]) == ({"site": "north"}, {"min": 1, "max": 9})
    assert (shown["min_change"]["sigma"], shown["min_change"]["absolute"]) == (2, 3)


def test_one_refusal_does_not_stop_the_others(api):
    send(api, "wide-1", [1.0])
    send(api, "wide-2", [[1.0, 2.0]])
    outcome = ok(api.patch("/v1/streams?match=wide-*", json={"dimension_names": ["x", "y"]}))
    assert [failure["stream"] for failure in outcome["failures"]] == ["wide-1"] and outcome["failed"] == 1
    assert status(api, "wide-2")["dimension_names"] == ["x", "y"]
    assert api.patch("/v1/streams?match=wide-*", json={"cooldown": "soon"}).json()["field"] == "cooldown"


@pytest.mark.parametrize(
    "query",
    ["", "dry_run=false", "match=", "label=", "match=*&dryrun=true", "match=*&labels=a", "match=a&match=*"],
)
def test_a_delete_needs_a_filter_that_is_understood(api, query):
    make(api, kept={})
    assert api.delete(f"/v1/streams?{query}").status_code == 422
    assert status(api, "kept")


def test_many_streams_are_deleted(api):
    ok(api.post("/v1/observations", json={"streams": {f"old-{i}": [i] for i in range(300)} | {"old-*": [1]}}))
    assert ok(api.delete("/v1/streams", params={"stream": ["old-*", "old-7"]}))["streams"] == ["old-*", "old-7"]
    assert ok(api.delete("/v1/streams?match=old-*&dry_run=true"))["matched"] == 299
    assert ok(api.delete("/v1/streams?match=old-*"))["matched"] == 299
    assert ok(api.get("/v1/streams?prefix=old-"))["total"] == 0


def test_many_streams_are_muted_now_or_ahead_of_time(api):
    make(api, ma={"labels": {"line": "1"}}, mb={"labels": {"line": "2"}})
    ok(api.post("/v1/mutes?label=line=1", json={"duration": "1h"}))
    ok(api.post("/v1/mutes?label=line=2", json={"duration": "1h", "start": time.time() + 86_400}))
    shown = [[bool(status(api, name)[field]) for field in ("muted_until", "mute_planned")] for name in ("ma", "mb")]
    assert shown == [[True, False], [False, True]]
    assert ok(api.delete("/v1/mutes?label=line"))["matched"] == 2
    assert status(api, "ma")["muted_until"] is status(api, "mb")["mute_planned"] is None


def test_a_rule_is_applied_under_the_narrower_ones(api):
    make(api, **{"r-pump": {"labels": {"own": "yes"}, "direction": "up"}, "r-fan": {}})
    ok(api.put("/v1/rules/all", json={"streams": "r-*", "cooldown": "5m", "labels": {"team": "ops"}}))
    ok(api.put("/v1/rules/fans", json={"streams": "r-fan*", "cooldown": "1h", "history": 500}))
    assert ok(api.post("/v1/rules/all/apply?dry_run=true"))["matched"] == 2
    assert status(api, "r-pump")["cooldown"] is None
    ok(api.post("/v1/rules/all/apply"))
    pump, fan = status(api, "r-pump"), status(api, "r-fan")
    assert (pump["cooldown"], pump["direction"], pump["labels"]) == ("5m", "up", {"own": "yes", "team": "ops"})
    assert (fan["cooldown"], fan["history"]) == ("1h", None)
    assert api.post("/v1/rules/none/apply").status_code == 404
