import gzip
from urllib.parse import quote

import pytest
from influxdb_client import InfluxDBClient, Point, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from tests.support.commands import STEP

START = 1_700_000_000


def history(api, name):
    return api.get(f"/v1/streams/{quote(name, safe='')}/history").json()


def test_the_real_client_with_a_token_and_gzip(serve):
    key = "k" * 32
    server = serve(api_keys=f"admin:{key}")
    points = [
        Point("pump").tag("site", "north, 2/b").field("bar", value).field("on", True).field("say", "hi")
        for value in STEP.tolist()
    ]
    points = [point.time(START + i, WritePrecision.S) for i, point in enumerate(points)]
    with InfluxDBClient(server.url, token="wrong", org="o") as client, pytest.raises(ApiException, match="401"):
        client.write_api(SYNCHRONOUS).write("b", record=points)
    with InfluxDBClient(server.url, token=key, org="o", enable_gzip=True) as client:
        assert client.ping() and client.version()
        client.write_api(SYNCHRONOUS).write("b", record=points)
        with pytest.raises(ApiException) as refused:
            client.write_api(SYNCHRONOUS).write("b", record="pump bar=high")
    assert refused.value.message.startswith("partial write: line 1")

    server.api.headers["Authorization"] = f"Bearer {key}"
    streams = server.api.get("/v1/streams").json()["items"]
    assert [(s["name"], s["next_index"]) for s in streams] == [
        (f'pump.{f}{{site="north, 2/b"}}', 600) for f in ("bar", "on")
    ]
    (alarm,) = server.api.get("/v1/alarms").json()["items"]
    assert (alarm["change_time"], alarm["labels"]) == ("2023-11-14T22:18:20Z", {"site": "north, 2/b"})


def test_what_telegraf_sends_to_influxdb_1(api):
    created = api.post("/query", data={"q": 'CREATE DATABASE "telegraf"'})
    assert (created.status_code, created.json()) == (200, {"results": [{"statement_id": 0}]})
    body = gzip.compress(b'system,host=a load1=0.5,n_cpus=2i,uptime_format=" 1:02" 1700000000000000000\n')
    # Only a 204 counts as written.
    assert api.post("/write?db=telegraf", content=iter([body]), headers={"Content-Encoding": "gzip"}).status_code == 204
    assert history(api, 'system.n_cpus{host="a"}')["values"] == [2]
    assert "not its queries" in api.get("/query?q=SELECT+1").json()["error"]


def test_a_batch_sent_again_counts_once_however_it_is_cut(api):
    lines = [f"again v={i} {START + i}" for i in range(6)]
    for part in (lines[:3], lines[:3], lines[2:5], lines):
        assert api.post("/api/v2/write?precision=s", content="\n".join(part)).status_code == 204
    assert history(api, "again.v")["values"] == [0, 1, 2, 3, 4, 5]


def test_lines_without_a_time_all_count(api):
    for _ in range(2):
        assert api.post("/write", content="untimed v=1\nuntimed v=2").status_code == 204
    assert history(api, "untimed.v")["values"] == [1, 2, 1, 2]


def test_a_bad_line_or_stream_does_not_cost_the_others(api):
    api.put("/v1/streams/partial.wide", json={"dimensions": 2})
    reply = api.post("/api/v2/write", content="partial v=1\npartial v=oops\npartial v=3,wide=1")
    assert (reply.status_code, reply.json()["code"]) == (400, "invalid")
    assert "line 2 ('partial v=oops')" in reply.json()["error"] and "partial.wide: " in reply.json()["message"]
    assert history(api, "partial.v")["values"] == [1, 3]


def test_limits_and_an_outage_get_the_answers_on_which_telegraf_keeps_its_batch(serve, redis_server):
    api = serve(max_batch_length=10, max_body_bytes=4096).api
    assert api.post("/api/v2/write", content="m v=1\n" * 11).status_code == 413
    packed = gzip.compress(b"#" * 5000)
    assert api.post("/api/v2/write", content=packed, headers={"Content-Encoding": "gzip"}).status_code == 413
    redis_server.kill()
    reply = api.post("/write", content="m v=1")
    assert (reply.status_code, "Retry-After" in reply.headers) == (503, True)


@pytest.mark.parametrize(
    ("query", "stamp"), [("", START), ("", START * 10**9), ("&precision=millisecond", START * 1000)]
)
def test_what_telegraf_sends_to_influxdb_3(api, query, stamp):
    assert api.post(f"/api/v3/write_lp?db=telegraf{query}", content=f"three f{stamp}=1 {stamp}").status_code == 204
    assert history(api, f"three.f{stamp}")["times"] == ["2023-11-14T22:13:20Z"]


def test_text_is_kept_under_a_categorical_rule_and_skipped_elsewhere(api):
    api.put("/v1/rules/states", json={"streams": "door.state*", "detector": {"method": "categorical"}})
    for line in ('door state="open",note="x",n=1', r'door state="\"shut\"",note="y",n="none"'):
        assert api.post("/write", content=line).status_code == 204
    assert (history(api, "door.state")["values"], history(api, "door.n")["values"]) == (["open", '"shut"'], [1])
    assert api.get("/v1/streams/door.note").status_code == 404


def test_rules_and_messages_see_what_is_cut_from_a_long_name(api):
    api.put("/v1/rules/host", json={"streams": '*host="db-1"*', "labels": {"team": "data"}})
    api.put("/v1/rules/web", json={"streams": "*", "match_labels": {"container_name": "web-*"}, "cooldown": "1s"})
    tags = ",".join(f"com.docker.compose.{key}={'0f' * 32}" for key in ("config-hash", "image", "replace", "oneoff"))
    for container in ("web-7", "cache"):
        series = f"docker,{tags},container_name={container},host=db-1"
        lines = "\n".join(f"{series} cpu={value} {START + i}" for i, value in enumerate(STEP.tolist()))
        assert api.post("/write?precision=s", content=lines).status_code == 204
    streams = api.get("/v1/streams", params={"label": "team=data"}).json()["items"]
    assert {s["labels"]["container_name"]: s["cooldown"] for s in streams} == {"web-7": "1s", "cache": None}
    for stream in streams:
        assert len(stream["name"]) == 200 and "container_name" not in stream["name"]
        assert f'container_name="{stream["labels"]["container_name"]}"' in stream["last_alarm"]["summary"]
