import pytest

from service.access.rate import MOST_CLIENTS, RateLimiter


def test_a_second_of_burst_and_then_the_rate():
    limiter = RateLimiter(10)
    assert [limiter.wait("a", 5.0) for _ in range(11)] == [0] * 10 + [pytest.approx(0.1)]
    assert limiter.wait("b", 5.0) == 0
    assert sum(limiter.wait("a", 5 + step / 1000) == 0 for step in range(1, 10_001)) == 100


def test_many_clients_take_bounded_memory_and_do_not_free_a_busy_one():
    limiter = RateLimiter(2)
    for _ in range(2):
        limiter.wait("busy", 0)
    for client in range(3 * MOST_CLIENTS):
        limiter.wait(client, 0)
    assert len(limiter._full_at) <= MOST_CLIENTS and limiter.wait("busy", 0) > 0


def test_refusals_say_when_to_come_back_and_spare_other_keys_and_the_probes(serve):
    api = serve(rate_limit=0.001, api_keys=f"admin:{'a' * 16},ingest+read:{'b' * 16}").api
    api.headers["Authorization"] = f"Bearer {'a' * 16}"
    assert api.get("/v1/webhooks").status_code == 200
    for path, status in [("/v1/observations", 429), ("/api/v2/write", 503), ("/write", 503), ("/api/v1/write", 503)]:
        reply = api.post(path)
        assert reply.status_code == status and 700 < int(reply.headers["retry-after"]) <= 1000
    assert api.get("/readyz").status_code == 200

    guesses = [api.get("/metrics", headers={"Authorization": f"Bearer guess{number}"}) for number in range(2)]
    assert [reply.status_code for reply in guesses] == [401, 429]
    assert api.get("/metrics", headers={"Authorization": f"Bearer {'b' * 16}"}).status_code == 200
