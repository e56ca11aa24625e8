import asyncio

import pytest

from service.storage.connection import connect
from service.storage.fitness import durability_warnings


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({}, []),
        ({"maxmemory-policy": "allkeys-lru"}, []),
        ({"maxmemory-policy": "allkeys-lru", "maxmemory": "1gb"}, ["evict"]),
        ({"appendonly": "no"}, ["persist"]),
    ],
)
def test_a_redis_that_may_lose_data_is_warned_of(redis_server, config, expected):
    for name, value in config.items():
        redis_server.client.config_set(name, value)

    async def warnings():
        async with await connect(redis_server.url) as redis:
            return await durability_warnings(redis)

    found = asyncio.run(warnings())
    assert len(found) == len(expected)
    assert all(word in warning for word, warning in zip(expected, found, strict=True))
