import gzip
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import detectors
from service.engine.batch import Batch
from service.ingest.models import Ingested, IngestedMany
from service.storage.streams.series import Series
from tests.support.series import essence, history, levels, library_alarms, noise, ok, path, send, status, stored_alarms

STEP = levels(0, 5)
START = 1_700_000_000


@pytest.mark.parametrize(("sign", "direction", "verb"), [(1, "up", "rose"), (-1, "down", "fell")])
def test_a_step_raises_one_alarm_in_the_reply_the_list_and_the_status(api, sign, direction, verb):
    name = f"step-{direction}"
    reply = send(api, name, [sign * value for value in STEP], timestamps=list(range(START, START + 600)))
    Ingested.model_validate(reply)
    (alarm,) = reply.pop("alarms")
    assert reply == {"stream": name, "accepted": 600, "missing": 0, "late": 0, "next_index": 600, "state": "watching"}
    assert 300 <= alarm["index"] <= 310
    assert (alarm["change_index"], alarm["change_time"]) == (300, "2023-11-14T22:18:20Z")
    assert alarm["direction"] == direction
    assert alarm["summary"].startswith(f"{name} {verb} from ")
    assert stored_alarms(api, name) == [alarm] == [status(api, name)["last_alarm"]]


def test_the_time_of_a_change_is_found_in_an_earlier_batch(api):
    send(api, "earlier", STEP[:301], timestamps=list(range(START, START + 301)))
    (alarm,) = send(api, "earlier", STEP[301:], timestamps=list(range(START + 301, START + 600)))["alarms"]
    assert (alarm["change_index"], alarm["change_time"]) == (300, "2023-11-14T22:18:20Z")


def test_tick_by_tick_equals_the_whole_and_the_library(api):
    values = STEP[150:350]
    send(api, "whole", values)
    alarms = [alarm for value in values for alarm in send(api, "ticks", [value])["alarms"]]
    assert essence(alarms) == essence(stored_alarms(api, "whole")) == library_alarms(values) != []
    expected = detectors.create({}).trace(values)[1].tolist()
    assert history(api, "ticks")["statistics"] == history(api, "whole")["statistics"] == expected


def test_a_new_stream_says_how_many_more_it_needs(api):
    assert send(api, "young", [1, 2, 3, 2, 1])["state"] == "warming_up"
    young = status(api, "young")
    assert (young["state"], young["warmup_remaining"], young["statistic"]) == ("warming_up", young["warmup"] - 5, 0)


def test_missing_values_take_an_index(api):
    values = [None if index % 10 == 9 else value for index, value in enumerate(STEP)]
    reply = send(api, "gaps", values)
    assert (reply["accepted"], reply["missing"]) == (600, 60)
    assert essence(reply["alarms"]) == library_alarms(values)
    assert [alarm["change_index"] for alarm in reply["alarms"]] == [300]
    assert history(api, "gaps")["values"] == values


@pytest.mark.parametrize(
    ("body", "values"),
    [
        ('{"value": 1.5}', [1.5]),
        ("[1, 2.5]", [1, 2.5]),
        ("7", [7]),
        ('{"values": [1, NaN, null]}', [1, None, None]),
        ('{"values": [[1], [2]]}', [1, 2]),
        ('{"value": [1, 2]}', [[1, 2]]),
        ('{"values": [null, [1, null], [3, 4]]}', [[None, None], [1, None], [3, 4]]),
        ('\ufeff{"values": [100000000000000000000000000]}', [1e26]),
        ('{"values": []}', []),
    ],
)
def test_forms_of_a_body(api, body, values):
    name = f"form {body}"
    assert ok(api.post(path(name, "observations"), content=body.encode()))["accepted"] == len(values)
    assert history(api, name)["values"] == values


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ("[1, Infinity, 2]", "values[1]"),
        ("[1, 2, -1e999]", "values[2]"),
        (f"[1, {10**400}]", "values[1]"),
        ('[1, "2", 3]', "values[1]"),
        ("[1, true]", "values[1]"),
        ("[1, {}]", "values[1]"),
        ("[1, [2, 3], 4]", "values[1]"),
        ("[1, [[2]]]", "values[1]"),
        ('{"values": 1}', "values"),
        ('{"values": [1], "value": 1}', "values"),
        ("{}", "values"),
        ('{"values": [1], "timestmaps": [1]}', "timestmaps"),
        ('{"values": [1], "notify": "no"}', "notify"),
        ('{"values": [1, 2], "timestamps": [1]}', "timestamps"),
        ('{"values": [1, 2], "timestamps": [1, null]}', "timestamps[1]"),
        ('{"values": [1], "timestamps": ["yesterday"]}', "timestamps[0]"),
        ('{"values": [1], "timestamps": ["2024-01-01T00:00:00"]}', "timestamps[0]"),
        ('{"values": [1], "timestamps": [1e300]}', "timestamps[0]"),
        ('{"values": [1, 2], "timestamps": [1, "2999-01-01T00:00:00Z"]}', "timestamps[1]"),
        ('{"values": [1], "id": "\\ud800"}', "id"),
        ('{"values": [1,', "body"),
        ("", "body"),
        ('"text"', "body"),
        ("[" * 100_000, "body"),
    ],
    ids=lambda value: value[:40],
)
def test_a_bad_batch_is_refused_by_position_and_nothing_is_applied(api, body, field):
    before = send(api, "strict", [0.5])["next_index"]
    for name in ("strict", "never-made"):
        response = api.post(path(name, "observations"), content=body)
        assert response.headers["content-type"] == "application/problem+json"
        assert ok(response, 422)["field"] == field
    assert status(api, "strict")["next_index"] == before
    ok(api.get(path("never-made")), 404)


def test_a_body_of_countless_lists_is_refused_unparsed(api):
    assert "lists" in ok(api.post(path("lists", "observations"), content="[" + "[]," * 1_300_000), 413)["detail"]


def test_a_small_body_cannot_stand_for_too_many_numbers(api):
    send(api, "nulls", [[0] * 64])
    assert "156,250" in ok(api.post(path("nulls", "observations"), json=[None] * 200_000), 413)["detail"]


def test_text_that_is_not_unicode_is_refused_like_any_other_fault(api):
    reply = ok(api.post("/v1/observations", content='{"streams": {"odd": {"\\ud800": 1}}}'))
    assert reply["streams"]["odd"]["status"] == 422
    ok(api.post("/v1/observations", content='{"streams": {"\\ud800": [1]}}'), 422)


def test_rows_must_have_the_streams_width(api):
    values = noise(400, dimensions=3)
    values[300:, 2] += 6
    reply = send(api, "wide", values.tolist())
    assert essence(reply["alarms"]) == library_alarms(values, dimensions=3)
    assert reply["alarms"][0]["dimensions"] == [2]
    for rows, field in [
        ([[1, 2], [1, 2, 3]], "values[0]"),
        ([[1, 2, 3], 4], "values[1]"),
        ([[1, "x", 3]], "values[0][1]"),
    ]:
        assert ok(api.post(path("wide", "observations"), json=rows), 422)["field"] == field
    assert ok(api.post(path("too-wide", "observations"), json=[[0] * 65]), 422)["field"] == "values[0]"


def test_a_value_that_the_detector_refuses_fails_its_batch_alone(server):
    ok(server.api.put(path("prices"), json={"detector": {"preprocess": "log_return", "threshold": 12}}))
    send(server.api, "prices", [1.0])

    async def together():
        futures = [server.app.state.streams.ingest("prices", Batch(part)) for part in ([2.0], [3.0, -1.0], [4.0])]
        return [await future for future in futures]

    first, refused, last = server.run(together())
    assert (first.next_index, refused.status, refused.field, last.next_index) == (2, 422, "values[1]", 3)
    assert history(server.api, "prices")["values"] == [1, 2, 4]


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize(
    "moment",
    [
        START + 0.25,
        START * 10**3 + 250,
        START * 10**6 + 250_000,
        START * 10**9 + 250_000_000,
        "2023-11-14T23:13:20.25+01:00",
    ],
)
def test_units_of_time_are_told_apart_by_size(api, moment, count):
    name = f"clock {moment} {count}"
    send(api, name, [1] * count, timestamps=[moment] * count)
    assert history(api, name)["times"] == ["2023-11-14T22:13:20.250000Z"] * count


def test_late_observations_are_left_out_and_equal_times_are_fine(api):
    send(api, "late", [0], timestamps=[START])
    reply = send(api, "late", [None, 2, 3, 4, 5], timestamps=[START - 1, START, START + 9, START + 5, START + 9])
    assert (reply["accepted"], reply["late"], reply["missing"], reply["next_index"]) == (4, 1, 0, 5)
    assert history(api, "late")["values"] == [0, 2, 4, 3, 5]
    assert status(api, "late")["late_count"] == 1


def test_the_servers_clock_is_never_late(api):
    send(api, "ahead", [1], timestamps=[time.time() + 3600])
    assert send(api, "ahead", [2])["accepted"] == 1


def test_times_before_1970(api):
    years = [f"{year:04}-01-01T00:00:00Z" for year in range(622, 1222)]
    (alarm,) = send(api, "nile", STEP, timestamps=years)["alarms"]
    assert alarm["change_time"] == years[300]
    assert stored_alarms(api, "nile") == [alarm]


def test_a_batch_sent_again_under_its_key_is_applied_once(api):
    first = send(api, "once", STEP, key="a")
    send(api, "once", [5.0], key="b")
    assert send(api, "once", STEP, key="a") == first
    assert ok(api.post(path("once", "observations"), json=[1], headers={"Idempotency-Key": "a"}), 422)
    assert (status(api, "once")["next_index"], len(stored_alarms(api, "once"))) == (601, 1)
    assert send(api, "another", [1], key="a")["accepted"] == 1


def test_copies_of_a_batch_that_race_are_applied_once(api):
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: send(api, "race", [1, 2], key="k"), range(8)))
    assert replies == [replies[0]] * 8
    assert status(api, "race")["next_index"] == 2


def test_a_refused_batch_does_not_use_up_its_key(api):
    ok(api.post(path("mended", "observations"), json=["x"], headers={"Idempotency-Key": "k"}), 422)
    assert send(api, "mended", [1], key="k")["accepted"] == 1


@pytest.mark.parametrize(
    "name", ["EUR/USD", "a/history", "a/observations", "{x}", "}{", "100%", "%2F", "a b?c#d", "温度 🌡", "x" * 200]
)
def test_any_printable_name_works_on_every_route(api, name):
    assert send(api, name, STEP)["stream"] == name
    assert ok(api.put(path(name), json={"labels": {"a": "b"}}))["name"] == name
    assert history(api, name)["count"] == 600
    assert stored_alarms(api, name)[0]["stream"] == name
    assert ok(api.get("/v1/streams", params={"prefix": name}))["items"][0]["name"] == name
    assert ok(api.post(path(name, "reset")))["name"] == name
    ok(api.delete(path(name)), 204)
    ok(api.get(path(name)), 404)


def test_a_slash_that_a_proxy_decoded_is_part_of_the_name(api):
    assert ok(api.post("/v1/streams/GBP/USD/observations", json=[1]))["stream"] == "GBP/USD"


@pytest.mark.parametrize("encoded", ["x" * 201, "a%0Ab", "a%00", "%FF"])
def test_other_names_are_refused(api, encoded):
    assert ok(api.post(f"/v1/streams/{encoded}/observations", json=[1]), 422)["field"] == "name"
    assert ok(api.get(f"/v1/streams/{encoded}"), 422)["field"] == "name"


def test_gzip(api):
    body = gzip.compress(json.dumps({"streams": {"packed": STEP}}).encode())
    assert ok(api.post("/v1/observations", content=body, headers={"Content-Encoding": "gzip"}))["failed"] == 0
    packed = {"headers": {"Content-Encoding": "gzip"}}
    assert ok(api.post(path("packed", "observations"), content=gzip.compress(b"[1]"), **packed))["next_index"] == 601
    ok(api.post(path("packed", "observations"), content=b"[1]", **packed), 400)


def test_among_many_streams_a_bad_one_costs_no_other(api):
    body = {"streams": {"many-a": {"values": STEP}, "many-b": [1, "x"], "": [1], "many-c": {"value": 2}, "many-d": {}}}
    reply = ok(api.post("/v1/observations", json=body))
    IngestedMany.model_validate(reply)
    results = reply["streams"]
    assert list(results) == list(body["streams"])
    assert (len(results["many-a"]["alarms"]), results["many-c"]["accepted"], reply["failed"]) == (1, 1, 3)
    assert [results[name]["field"] for name in ("many-b", "", "many-d")] == ["values[1]", "name", "values"]


def test_many_streams_under_one_key(api):
    def post(streams):
        return api.post("/v1/observations", json={"streams": streams}, headers={"Idempotency-Key": "many"})

    first = ok(post({"keyed-a": [1], "keyed-b": [2, 3]}))
    assert ok(post({"keyed-b": [2, 3], "keyed-a": [1]})) == first
    ok(post({"keyed-c": [1]}), 422)
    assert status(api, "keyed-b")["next_index"] == 2


def test_sources_with_one_value_for_each_time_can_resend(server):
    def write(count):
        times = [START * 10**6 + step for step in range(count)]
        batch = Batch([1.0] * count, times, Series("resent", {"a": "b"}), repeats_are_late=True)
        return server.run(server.app.state.streams.ingest_many({"resent": batch}))["resent"]

    assert (write(3).accepted, write(3).late, write(5).accepted) == (3, 3, 2)
    assert status(server.api, "resent")["labels"] == {"a": "b"}
