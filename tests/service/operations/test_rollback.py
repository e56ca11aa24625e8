"""A failover, or a crash before the disk was synced, can take Redis back to an earlier moment under running servers."""

import pytest

from tests.support.series import essence, history, levels, library_alarms, send, status, stored_alarms


@pytest.mark.parametrize("other_writes_first", [False, True])
def test_a_cached_detector_forgets_what_redis_has_lost(serve, redis_server, other_writes_first):
    one, other, redis = serve().api, serve().api, redis_server.client
    values = levels(0, 0, 6)
    for api, start in ((one, 0), (other, 100), (one, 200)):
        send(api, "a", values[start : start + 100])
    earlier = {key: redis.dump(key) for key in [*redis.scan_iter("*:a"), *redis.scan_iter("*:progress")]}
    send(one, "a", levels(1, length=20, seed=1))
    with redis.pipeline() as at_once:
        at_once.delete(*redis.scan_iter("*:a"), *earlier)
        for key, dump in earlier.items():
            at_once.restore(key, 0, dump)
        at_once.execute()

    assert status(one, "a")["next_index"] == 300
    send(other if other_writes_first else one, "a", values[300:330])
    send(one, "a", values[330:])
    send(one, "unbroken", values)
    assert history(one, "a")["values"] == values
    assert history(one, "a")["statistics"] == pytest.approx(history(one, "unbroken")["statistics"], rel=2**-12)
    assert essence(stored_alarms(one, "a")) == library_alarms(values)
