"""Seeded series, and short ways to send them."""

import itertools
from urllib.parse import quote

import numpy as np

import detectors
from service.storage.keys import partition_of


def noise(length, seed=0, dimensions=None):
    return np.random.default_rng(seed).normal(size=(length, dimensions) if dimensions else length)


def levels(*means, length=300, seed=0):
    """Unit noise around each mean in turn, as a list."""
    return (noise(length * len(means), seed) + np.repeat(means, length)).tolist()


def neighbours(prefix, count, partitions=1):
    """Names in so few partitions, as a far larger fleet would have in each."""
    names = (f"{prefix}{number}" for number in itertools.count())
    return list(itertools.islice((name for name in names if partition_of(name) < partitions), count))


def path(name, action=""):
    return f"/v1/streams/{quote(name, safe='')}{action and '/'}{action}"


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def send(api, name, values, key=None, **fields):
    headers = {"Idempotency-Key": key} if key else {}
    return ok(api.post(path(name, "observations"), json={"values": values, **fields}, headers=headers))


def status(api, name):
    return ok(api.get(path(name)))


def stored_alarms(api, name):
    """Oldest first."""
    return ok(api.get("/v1/alarms", params={"stream": name, "limit": 1000}))["items"][::-1]


def history(api, name, **query):
    return ok(api.get(path(name, "history"), params={"points": 1_000_000, **query}))


def essence(alarms):
    return [(alarm["index"], alarm["change_index"], alarm["statistic"]) for alarm in alarms]


def library_alarms(values, options=None, dimensions=1):
    """What `essence` should give for a stream that got these values."""
    return essence(map(vars, detectors.create(options or {}, dimensions).update(values)))
