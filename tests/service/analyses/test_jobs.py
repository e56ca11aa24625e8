"""The life of a job: progress, cancellation, limits, restarts and other workers."""

import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.support.redis_cluster import RedisCluster
from tests.support.waiting import eventually

SMALL = {"reference": [1, 2, 3, 4], "batch": [2, 3], "resamples": 99}
# It would take many minutes, and reports progress within a moment.
ENDLESS = {"counts": [[9, 1]] * 600 + [[1, 9]] * 600, "method": "simulated", "simulations": 1_000_000}
RECORDS = "driftwire:{analyses}:record:"


def start(api, kind="consistency", body=SMALL):
    response = api.post(f"/v1/analyses/{kind}?wait=0", json=body)
    assert response.status_code == 202, response.text
    assert response.headers["location"] == f"/v1/analyses/{response.json()['id']}"
    return response.headers["location"]


def finished(api, address):
    return api.get(address, params={"wait": 110}).json()


def children(pid=None):
    def runs_jobs(process):
        try:
            return "service.analyses.child" in process.cmdline()
        except psutil.Error:
            return False

    return set(filter(runs_jobs, psutil.Process(pid).children()))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_progress_cancellation_and_the_queue_behind_it(serve, redis_server):
    api, other = serve(analysis_processes=1).api, serve(analysis_processes=0).api
    others = children()
    endless = start(other, "multinomial", ENDLESS)
    eventually(lambda: other.get(endless).json()["progress"] > 0, timeout=110)
    (child,) = children() - others
    waiting = start(api)
    assert api.get(waiting).json()["queued"]
    assert api.post("/v1/streams/a/observations", json=[1.0]).status_code == 200

    assert other.delete(endless).status_code == 204
    assert finished(other, waiting)["result"]["consistent"]
    assert has_ended(child)
    assert [api.get(endless).status_code, api.delete(endless).status_code] == [404, 404]
    assert api.delete(waiting).status_code == 204
    assert redis_server.client.keys("driftwire:{analyses}:*") == []


@pytest.mark.parametrize(
    ("limit", "setting"), [({"analysis_timeout": 0.3}, "TIMEOUT"), ({"analysis_memory_bytes": 30 * 2**20}, "MEMORY")]
)
def test_a_job_past_its_limit_is_ended(serve, limit, setting):
    api, others = serve(**limit).api, children()
    response = api.post("/v1/analyses/multinomial?wait=110", json=ENDLESS)
    assert response.status_code == 422
    assert f"DRIFTWIRE_ANALYSIS_{setting}" in response.json()["detail"]
    failed = finished(api, start(api, "multinomial", ENDLESS))
    assert (failed["status"], failed["error"]) == ("failed", response.json())
    assert children() <= others


def test_uploads_and_open_jobs_are_bounded(serve, redis_server):
    api = serve(analysis_processes=0, max_upload_bytes=4000, max_open_analyses=3, max_open_analysis_bytes=5000).api
    for content in ("1\n" * 2001, iter([b"1\n" * 1500] * 2)):
        response = api.post("/v1/analyses/preview?wait=0", content=content)
        assert (response.status_code, "MAX_UPLOAD_BYTES" in response.text) == (413, True)
    api.post("/v1/streams/long/observations", json=[1.0] * 300).raise_for_status()
    assert api.post("/v1/analyses/preview?wait=0", json={"stream": "long"}).status_code == 413
    assert [api.post("/v1/analyses/preview?wait=0", content="1\n" * 1500).status_code for _ in range(2)] == [202, 429]
    addresses = [start(api), start(api)]
    refused = api.post("/v1/analyses/consistency?wait=0", json=SMALL)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "5")
    assert len(redis_server.client.keys("driftwire:{analyses}:input:*")) == 3
    api.delete(addresses[0])
    start(api)


@pytest.fixture
def cluster():
    with RedisCluster() as nodes:
        yield nodes


def test_results_on_a_cluster_are_bounded_and_expire(cluster, serve):
    limits = {"max_kept_results": 2, "max_result_bytes": 2000, "max_kept_result_bytes": 2000}
    api = serve(redis_url=cluster.url, analysis_processes=1, **limits).api
    addresses = [start(api)]
    finished(api, addresses[0])
    for _ in range(2):
        addresses.append(f"/v1/analyses/{api.post('/v1/analyses/consistency?wait=110', json=SMALL).json()['id']}")
    assert [api.get(address).status_code for address in addresses] == [404, 200, 200]
    assert 0 < cluster.client.ttl(RECORDS + addresses[2].rpartition("/")[2]) <= 86_400
    assert api.post("/v1/analyses/preview?wait=110", json={"values": [1] * 230}).status_code == 200
    assert api.get(addresses[2]).status_code == 404
    response = api.post("/v1/analyses/preview?wait=110", json={"values": [1] * 500})
    assert (response.status_code, "MAX_RESULT_BYTES" in response.text) == (422, True)


def test_each_job_is_run_once_among_replicas_and_through_a_restart_of_redis(serve, redis_server):
    apis = [serve(analysis_processes=1).api for _ in range(2)]
    addresses = [start(apis[number % 2]) for number in range(8)]
    assert {finished(apis[0], address)["status"] for address in addresses} == {"done"}
    assert {redis_server.client.hget(key, "attempts") for key in redis_server.client.keys(RECORDS + "*")} == {b"1"}

    redis_server.kill()
    assert apis[0].post("/v1/analyses/consistency", json=SMALL).status_code == 503
    redis_server.start()
    eventually(lambda: apis[0].post("/v1/analyses/consistency?wait=110", json=SMALL).status_code == 200)


def test_a_job_that_keeps_ending_its_process_fails(serve, monkeypatch):
    monkeypatch.setattr("service.analyses.dispatcher._REQUEUE_SECONDS", 0)
    monkeypatch.setattr("service.analyses.dispatcher._LOOK_SECONDS", 0.05)
    api, spared = serve().api, children()
    address = start(api, "multinomial", ENDLESS)
    for _ in range(3):
        (child,) = eventually(lambda: children() - spared)
        spared.add(child)
        child.kill()
    assert "ended 3 times" in finished(api, address)["error"]["detail"]


def test_an_idle_worker_ends_its_children_and_starts_again(serve, monkeypatch):
    monkeypatch.setattr("service.analyses.dispatcher._IDLE_SECONDS", 0.2)
    monkeypatch.setattr("service.analyses.dispatcher._LOOK_SECONDS", 0.05)
    api, others = serve().api, children()
    assert finished(api, start(api))["status"] == "done"
    eventually(lambda: children() <= others)
    start(api)
    eventually(lambda: children() - others)


def test_a_job_outlives_its_server_and_a_worker_finishes_it(spawn, serve, redis_server):
    server = spawn("--redis-url", redis_server.url, analysis_lease=1)
    address = start(server.api)
    (child,) = eventually(lambda: children(server.process.pid))
    child.suspend()
    server.kill()
    child.resume()
    eventually(lambda: has_ended(child))

    api = serve(analysis_processes=0).api
    assert api.get(address).json()["status"] == "running"
    command = [sys.executable, "-m", "service", "worker", "--redis-url", redis_server.url]
    with subprocess.Popen(command, env=os.environ | {"DRIFTWIRE_ANALYSIS_LEASE": "1"}) as worker:
        try:
            assert finished(api, address)["result"]["consistent"]
            endless = start(api, "multinomial", ENDLESS)
            eventually(lambda: not api.get(endless).json()["queued"])
            running = eventually(lambda: children(worker.pid))
            worker.terminate()
            assert worker.wait(60) == 0
        finally:
            worker.kill()
    assert all(map(has_ended, running))
    assert api.get(endless).json()["queued"]


def test_a_worker_without_a_server_says_what_to_do(tmp_path):
    from typer.testing import CliRunner

    from service.cli.main import app

    result = CliRunner().invoke(app, ["worker", "--data-dir", str(tmp_path)])
    assert (result.exit_code, "No server runs" in result.output) == (1, True)


def test_jobs_stored_in_format_1_are_run_and_newer_ones_are_left(serve, redis_server):
    stored = json.loads(Path(__file__).with_name("format-1.json").read_text())
    for id, job in stored.items():
        redis_server.client.hset(RECORDS + id, mapping=job["record"])
        if "input" in job:
            redis_server.client.rpush(f"driftwire:{{analyses}}:input:{id}", job["input"].encode("latin-1"))
            redis_server.client.hset("driftwire:{analyses}:open", id, len(job["input"]))
    api = serve(analysis_processes=1).api
    assert finished(api, "/v1/analyses/body")["result"]["chart"]["values"] == [1, 4]
    chart = finished(api, "/v1/analyses/stream")["result"]["chart"]
    assert (chart["indices"], chart["times"][1], chart["values"]) == ([7, 8], "1970-01-01T00:00:01Z", [2, 4])
    assert finished(api, "/v1/analyses/done")["result"]["source"]["length"] == 4
    assert api.get("/v1/analyses/newer").status_code == 503
    assert redis_server.client.hget(RECORDS + "newer", "attempts") is None
