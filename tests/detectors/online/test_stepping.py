import copy

import numpy as np
import pytest

import detectors
from benchmarks.detection.processes import traffic
from detectors.online import stepping


@pytest.mark.parametrize("absent", [36, 5 * 288 + 7, 10**9, -12])
def test_the_cycle_keeps_its_phase_over_skipped_ticks(absent):
    rng = np.random.default_rng(0)
    values = np.concatenate([traffic(rng, 3000), traffic(rng, 3000)[(3000 + absent) % 288 :]])
    skips = np.where(np.arange(len(values)) == 3000, absent, 0)
    trace = stepping.follow(detectors.create({"period": 288}), values, skips)
    assert [at for at in trace.alarms if at >= 3000] == []
    assert [at for at in stepping.follow(detectors.create({"period": 288}), values).alarms if at >= 3000] != []


def test_a_copy_is_a_detector_of_its_own():
    original = detectors.create()
    original.update(1.0)
    before, twin = original.dump(), copy.deepcopy(original)
    twin.update(2.0)
    assert (original.dump(), twin.next_index) == (before, 2)
