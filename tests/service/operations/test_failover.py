"""What goes on in the background finds its way to a promoted node, even when the dead one is the one in the URL."""

from tests.support.events import follow
from tests.support.receiver import Receiver
from tests.support.redis_cluster import RedisCluster
from tests.support.series import levels, ok, path, send
from tests.support.server import Server
from tests.support.waiting import eventually
from tests.support.webhooks import Hook

JOB = {"reference": [1, 2, 3, 4], "batch": [2, 3], "resamples": 99}
NAMES = [f"pump-{number}" for number in range(12)]


def test_alarms_silences_and_jobs_are_each_handled_once_after_a_failover():
    with (
        RedisCluster(replicas=True) as cluster,
        Server(redis_url=cluster.url, wait_replicas=1, analysis_processes=1) as first,
        Server(redis_url=cluster.url, wait_replicas=1, analysis_processes=0) as second,
        Receiver() as receiver,
    ):
        apis = [first.api, second.api]
        hook = Hook(first.api, receiver.url, events=["alarm.raised", "stream.silent"])
        for name in NAMES:
            send(first.api, name, levels(0))
        with follow(second.api, type=["alarm.raised", "stream.silent"]) as feed:
            cluster.nodes[0].kill()
            eventually(lambda: all(api.get("/readyz").is_success for api in apis * 5))
            # The promoted node has no replica of its own, so commits there would wait in vain.
            first.settings.wait_replicas = second.settings.wait_replicas = 0

            for number, name in enumerate(NAMES):
                assert len(send(apis[number % 2], name, levels(8, length=30))["alarms"]) == 1
                ok(apis[number % 2].put(path(name), json={"silent_after": "100ms"}))
            events = feed.take(2 * len(NAMES))
        expected = sorted((kind, name) for kind in ("alarm.raised", "stream.silent") for name in NAMES)
        assert sorted((event["type"], event["stream"]) for event in events) == expected
        hook.wait("delivered", len(expected))
        assert sorted(receiver.ids()) == sorted(event["id"] for event in events)

        assert ok(second.api.post("/v1/analyses/consistency?wait=110", json=JOB))["status"] == "done"
