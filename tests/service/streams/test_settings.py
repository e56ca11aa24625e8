import pytest

from service.streams.models import StreamStatus
from tests.support.series import essence, history, levels, library_alarms, ok, path, send, status, stored_alarms

STEP = levels(0, 5)


def put(api, name, expected=200, **settings):
    return ok(api.put(path(name), json=settings), expected)


def test_the_same_settings_again_change_nothing(api):
    put(api, "same", detector={"arl": 10_000}, labels={"site": "north"})
    send(api, "same", STEP[:290])
    before = status(api, "same")
    StreamStatus.model_validate(before, context="stored")
    assert put(api, "same", detector={"method": "auto", "arl": 10_000.0}, labels={"site": "north"}) == before
    assert put(api, "same", detector=before["detector"], dimensions=1)["state"] == "watching"
    assert essence(send(api, "same", STEP[290:])["alarms"]) == library_alarms(STEP, {"arl": 10_000})


def test_a_field_left_out_keeps_its_value_and_null_resets_it(api):
    put(api, "partial", detector={"arl": 5000}, labels={"a": "1"}, cooldown="5m", direction="up")
    send(api, "partial", STEP[:200])
    changed = put(api, "partial", labels={"b": "2"}, cooldown=None, direction=None)
    assert (changed["detector"]["arl"], changed["state"], changed["labels"]) == (5000, "watching", {"b": "2"})
    assert (changed["cooldown"], changed["direction"]) == (None, "both")
    assert put(api, "partial", detector=None)["detector"] == put(api, "plain")["detector"]


@pytest.mark.parametrize("restart", ["put", "reset"])
def test_a_restart_keeps_history_alarms_and_indices(api, restart):
    send(api, restart, STEP)
    options = {"preprocess": "standardize"} if restart == "put" else {}
    after = put(api, restart, detector=options) if restart == "put" else ok(api.post(path(restart, "reset")))
    assert (after["state"], after["warmup_remaining"], after["next_index"]) == ("warming_up", after["warmup"], 600)
    shifted = [(index + 600, change + 600, statistic) for index, change, statistic in library_alarms(STEP, options)]
    assert essence(send(api, restart, STEP)["alarms"]) == shifted
    assert history(api, restart)["values"] == STEP + STEP
    assert len(stored_alarms(api, restart)) == 2


@pytest.mark.parametrize("detector", [{"arl": 20_000}, {"false_alarm_every": "1d"}, {"threshold": 12}])
def test_another_sensitivity_keeps_what_was_learned(api, detector):
    name = f"retuned {next(iter(detector))}"
    send(api, name, STEP[:300], timestamps=list(range(300)))
    assert put(api, name, detector=detector)["state"] == "watching"
    (alarm,) = send(api, name, [100] * 6, timestamps=list(range(300, 306)))["alarms"]
    assert (alarm["change_index"], alarm["routine"]) == (300, False)


def test_the_first_batch_decides_the_dimensions_unless_they_were_given(api):
    put(api, "open", labels={"a": "b"})
    ok(api.post(path("open", "observations"), json=[[1, 2, "x"]]), 422)
    assert status(api, "open")["dimensions"] == 1
    send(api, "open", [[1, 2]])
    assert status(api, "open")["dimensions"] == 2
    assert put(api, "open", 409, dimensions=3)["field"] == "dimensions"
    put(api, "fixed", dimensions=3)
    ok(api.post(path("fixed", "observations"), json=[[1, 2]]), 422)


def test_dimension_names_appear_in_the_summary(api):
    put(api, "named", dimension_names=["flow", "pressure"])
    (alarm,) = send(api, "named", [[1.0, value] for value in STEP])["alarms"]
    assert alarm["summary"].startswith("named: pressure rose from")


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"detector": {"method": "magic"}}, "detector.method"),
        ({"detector": {"arll": 1000}}, "detector.arll"),
        ({"detector": {"arl": -1}}, "detector.arl"),
        ({"detector": {"arl": 1000, "false_alarm_every": "1d"}}, "detector.false_alarm_every"),
        ({"detector": {"false_alarm_every": "a month"}}, "detector.false_alarm_every"),
        ({"detector": {"period": "daily"}}, "detector.period"),
        ({"detector": "auto"}, "detector"),
        ({"dimensions": 65}, "dimensions"),
        ({"dimensions": 3, "dimension_names": ["a"]}, "dimension_names"),
        ({"labels": {"a": 1}}, "labels.a"),
        ({"cooldown": "soon"}, "cooldown"),
        ({"silent_after": 0}, "silent_after"),
        ({"min_change": {"percent": 5}}, "min_change.percent"),
        ({"colour": "red"}, "colour"),
    ],
)
def test_bad_settings_name_the_field_and_create_nothing(api, settings, field):
    problem = put(api, "refused", 422, **settings)
    assert problem["field"] == field
    assert problem["detail"].count(f"{field.rpartition('.')[2]}: ") <= 1
    ok(api.get(path("refused")), 404)


@pytest.mark.parametrize(
    ("method", "action"), [("GET", ""), ("DELETE", ""), ("GET", "history"), ("POST", "reset"), ("DELETE", "mute")]
)
def test_an_unknown_stream_is_404(api, method, action):
    assert "nobody" in ok(api.request(method, path("nobody", action)), 404)["detail"]


def test_settings_without_a_content_type_say_what_is_missing(api):
    response = api.put(path("curl"), content="{}", headers={"Content-Type": "application/x-www-form-urlencoded"})
    assert "Content-Type: application/json" in ok(response, 415)["detail"]


def test_deleting_leaves_nothing_of_a_stream(serve, redis_server):
    api = serve().api
    (old,) = send(api, "gone", STEP, key="k", timestamps=[1] * 600)["alarms"]
    ok(api.delete(path("gone")), 204)
    kinds = (b"gone", b"}:heads", b"timers", b"}:alarm", b"}:incident")
    assert [key for key in redis_server.client.scan_iter() if any(kind in key for kind in kinds)] == []
    assert ok(api.get("/v1/streams"))["total"] == 0
    (new,) = send(api, "gone", STEP, key="k", timestamps=[1] * 600)["alarms"]
    assert new["index"] == old["index"]
    assert new["id"] != old["id"]
