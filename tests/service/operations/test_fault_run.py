"""The fault run of benchmarks/faults, in short: two replicas, one of them with two workers."""

import random
from contextlib import ExitStack

import pytest

from benchmarks.faults import trial
from benchmarks.faults.deployments import OnRedis
from benchmarks.faults.on_cluster import OnCluster

FLEET = 4  # These get too few values for an alarm.
ON_REDIS = [
    "Reply to a client lost",
    "Redis's answer to a commit lost",
    "Redis killed",
    "Connections to Redis cut",
    "Redis full",
    "Failover behind one address",
    "Channels taken from the Redis user",
    "Clients' connections cut",
    "Replica killed",
]
ON_A_CLUSTER = ["Slot moved", "Primary killed, its replica promoted", "Connections to Redis cut"]


@pytest.mark.parametrize(("kind", "workers", "names"), [(OnRedis, 2, ON_REDIS), (OnCluster, 1, ON_A_CLUSTER)])
def test_faults_under_load_change_no_value_and_no_alarm(kind, workers, names):
    with ExitStack() as stack:
        deployment = kind(stack, random.Random(1), workers)
        faults = deployment.faults()
        result = trial.run(deployment, [(name, faults[name]) for name in names], seed=1, fleet=FLEET)
    assert not result.errors, "\n".join(result.errors)
    assert result.retries > 0 and result.incidents > 0
    assert result.alarms >= result.streams - FLEET
