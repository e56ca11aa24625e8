from service.webhooks.subscriptions import SUBSCRIPTIONS
from tests.support.events import emit, follow
from tests.support.redis_cluster import RedisCluster
from tests.support.server import Server
from tests.support.waiting import eventually
from tests.support.webhooks import Hook


def test_each_event_arrives_once_on_a_cluster_while_the_queues_change_node(receive):
    receiver, sent = receive(), []
    with RedisCluster() as cluster, Server(redis_url=cluster.url) as first, Server(redis_url=cluster.url) as second:

        def emit_some():
            sent.extend([emit(cluster.client, f"s{len(sent) + number}") for number in range(10)])

        hook = Hook(first.api, receiver.url)
        emit_some()
        hook.wait("delivered", 10)
        cluster.migrate(SUBSCRIPTIONS, meanwhile=emit_some)
        eventually(lambda: set(receiver.ids()) == set(sent))
        with follow(second.api, after="0") as feed:
            assert sorted(feed.ids(len(sent))) == sorted(sent)
    assert sorted(receiver.ids()) == sorted(sent)
