"""What a release stored opens whole, and goes on being watched."""

import tarfile

import pytest

from detectors.online import state
from service.storage.embedded import EmbeddedValkey
from tests.releases import record
from tests.support.documents import assert_kept
from tests.support.receiver import Receiver
from tests.support.series import history, ok, path, send, status, stored_alarms
from tests.support.server import Server
from tests.support.waiting import eventually

STEP_AT = record.LENGTH


def send_step(api, name):
    send(api, name, record.values(name, 2, 40, 3), timestamps=record.times(STEP_AT, 40))
    eventually(lambda: not status(api, name)["threshold_pending"], timeout=240)


def assert_whole(api, then):
    for name in record.STREAMS:
        assert_kept(then["statuses"][name], status(api, name), name)
        assert_kept(then["histories"][name], history(api, name), name)
        assert_kept(then["alarms"][name], stored_alarms(api, name), name)
    assert_kept(then["rules"], ok(api.get("/v1/rules"))["items"])
    assert_kept(then["analysis"], ok(api.get(f"/v1/analyses/{then['analysis']['id']}")))
    assert ok(api.get(f"/v1/webhooks/{then['webhook']['id']}/secret"))["secret"] == then["webhook"]["secret"]
    assert {item["name"] for item in ok(api.get("/v1/streams"))["items"]} >= {*record.STREAMS, "another"}


def assert_old_keys_get_old_replies(api, then):
    for name in record.STREAMS:
        assert_kept(then["replies"][name], send(api, name, **record.last_batch(name)), name)
    again = api.post("/v1/observations", json=then["many"]["body"], headers={"Idempotency-Key": "many"})
    assert_kept(then["many"]["reply"], ok(again))
    assert status(api, "one of many")["next_index"] == 2


@pytest.mark.parametrize("release", record.releases(), ids=lambda folder: folder.name)
def test_a_released_data_folder_opens(release, tmp_path, short_simulations):
    with tarfile.open(release / "data.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    then = record.read(release / "answers.json.gz")
    with Receiver(**record.RECEIVER) as receiver, EmbeddedValkey(tmp_path), Server(data_dir=tmp_path) as server:
        api = server.api
        assert_whole(api, then)
        assert eventually(lambda: sorted(set(receiver.ids())) == sorted(then["pending"]) != [])
        assert_old_keys_get_old_replies(api, then)
        for name in record.STREAMS:
            send_step(api, name)
            old = then["alarms"][name]
            new = stored_alarms(api, name)[len(old) :]
            assert len(new) == 1, name
            assert STEP_AT - 3 < new[0]["change_index"] <= STEP_AT <= new[0]["index"] < STEP_AT + 10, name
            assert history(api, name)["values"][-60:-40] == then["histories"][name]["values"][-20:]
        eventually(lambda: stored_alarms(api, "auto")[-1]["id"] in receiver.ids())
        assert ok(api.put(path("plant/fan"), json={}))["labels"] == record.RULE["labels"]


@pytest.mark.parametrize("name", ["auto", "short history", "plant/pump", "labels"])
def test_what_is_stored_now_opens_once_the_revision_is_raised(serve, monkeypatch, name):
    api = serve(cache_bytes=0).api
    ok(api.put("/v1/rules/plants", json=record.RULE))
    ok(api.put(path(name), json=record.STREAMS[name]))
    sent = record.values(name, 0, 400, 0) + record.values(name, 1, STEP_AT - 400, 1)
    send(api, name, sent, timestamps=record.times(0, STEP_AT))
    old = stored_alarms(api, name)

    monkeypatch.setattr(state, "REVISION", state.REVISION + 1)
    assert send(api, name, [])["state"] == "watching"
    send_step(api, name)
    assert [alarm["change_index"] for alarm in stored_alarms(api, name)[len(old) :]] == [STEP_AT]
    assert old != []
