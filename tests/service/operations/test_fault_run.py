"""The fault run of benchmarks/faults, in short: two replicas, one of them with two workers."""

import random
from contextlib import ExitStack

import httpx
import pytest

from benchmarks.faults import trial
from benchmarks.faults.deployments import OnCluster, OnRedis

ON_REDIS = [
    "Reply to a client lost",
    "Redis's answer to a commit lost",
    "Redis killed",
    "Connections to Redis cut",
    "Redis full",
    "Clients' connections cut",
    "Replica killed",
]
ON_A_CLUSTER = ["Slot moved", "Primary killed, its replica promoted", "Connections to Redis cut"]


@pytest.mark.parametrize(("kind", "workers", "names"), [(OnRedis, 2, ON_REDIS), (OnCluster, 1, ON_A_CLUSTER)])
def test_faults_under_load_change_no_value_and_no_alarm(kind, workers, names):
    with ExitStack() as stack:
        deployment = kind(stack, random.Random(1), workers)
        api = stack.enter_context(httpx.Client(base_url=deployment.replicas[0].url, timeout=120, trust_env=False))
        faults = deployment.faults()
        result = trial.run(api, deployment.ports, [(name, faults[name]) for name in names], seed=1)
        assert result.errors == []
        assert trial.logged_errors(deployment.logs()) == []
    assert result.retries > 0
    assert result.alarms >= result.streams
