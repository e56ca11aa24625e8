"""What every method in the registry must do."""

import contextlib
import json
import math
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import detectors
from detectors.online import state
from detectors.online.registry import METHODS

every_method = pytest.mark.parametrize("method", METHODS)
every_numeric_method = pytest.mark.parametrize("method", [name for name in METHODS if name != "categorical"])


def create(method, **options):
    return detectors.create({"method": method, "arl": 10_000, **options})


def step(method, seed=0):
    """A clear change at 300 of 600, with some values missing."""
    rng = np.random.default_rng(seed)
    if method == "categorical":
        values = [*rng.choice(list("abc"), 300).tolist(), *rng.choice(list("cde"), 300).tolist()]
    else:
        values = (rng.normal(size=600) + np.repeat([0, 5], 300)).tolist()
    return [None if index % 37 == 5 else value for index, value in enumerate(values)]


@every_method
def test_a_step_raises_one_alarm_that_says_where_it_began(method):
    detector = create(method)
    [alarm] = detector.update(step(method))
    assert 300 <= alarm.index < 330
    assert abs(alarm.change_index - 300) <= 2
    assert alarm.statistic > alarm.threshold == detector.threshold
    assert not alarm.routine
    assert (detector.next_index, detector.warmup_remaining) == (600, 0)


@every_method
def test_results_do_not_depend_on_batch_sizes_or_dumps(method):
    values = step(method)[:420]
    alarms, statistics = create(method).trace(values)

    single, single_alarms, single_statistics = create(method), [], []
    for value in values:
        single_alarms += single.update([value] if method == "categorical" or value is None else value)
        single_statistics.append(
            single_alarms[-1].statistic
            if single_alarms[-1:] and single_alarms[-1].index == single.next_index - 1
            else single.statistic
        )
    assert single_alarms == alarms
    assert single_statistics == statistics.tolist()

    restarted, pieces = create(method), []
    for start, end in zip([0, 1, 50, 100, 299, 302, 311, 350], [1, 50, 100, 299, 302, 311, 350, 420], strict=True):
        pieces.append(restarted.trace(values[start:end]))
        restarted = detectors.load(restarted.dump())
    assert [alarm for found, _ in pieces for alarm in found] == alarms
    assert np.concatenate([piece for _, piece in pieces]).tolist() == statistics.tolist()


@every_method
def test_the_statistic_is_zero_during_warm_up(method):
    detector = create(method, warmup=60)
    _, statistics = detector.trace([value for value in step(method) if value is not None][:55])
    assert not statistics.any()
    assert detector.warmup_remaining == 5


@every_method
def test_a_missing_value_takes_an_index_and_changes_nothing_else(method):
    values = step(method)[:400]
    kept = [index for index, value in enumerate(values) if value is not None]
    _, with_gaps = create(method).trace(values)
    _, without = create(method).trace([values[index] for index in kept])
    assert with_gaps[kept].tolist() == without.tolist()


@every_numeric_method
@pytest.mark.parametrize("fault", [math.inf, "seven", [1.0, 2.0]])
def test_a_batch_with_a_fault_is_refused_whole(method, fault):
    detector = create(method)
    before = detector.dump()
    with pytest.raises(detectors.InputError, match=r"values\[2\]"):
        detector.update([1.0, 2.0, fault, 3.0])
    assert detector.dump() == before


@every_method
@pytest.mark.parametrize(
    ("options", "named"),
    [({"colour": 1}, "colour"), ({"arl": 0}, "arl"), ({"threshold": 5}, "not both"), ({"warmup": True}, "warmup")],
)
def test_a_bad_option_is_named(method, options, named):
    with pytest.raises(detectors.InputError, match=named):
        create(method, **options)


@every_method
def test_a_threshold_can_be_given_and_rarer_alarms_need_a_higher_one(method):
    assert detectors.create({"method": method, "threshold": 7.5}).threshold == 7.5
    rising = [create(method, arl=arl).threshold for arl in (1e3, 1e4, 1e6, 1e9)]
    assert rising == sorted(set(rising))


@every_method
def test_a_constant_raises_no_alarm(method):
    detector = create(method, arl=100)
    assert detector.update([7] * 500) == []
    assert detector.statistic == 0


@every_method
def test_the_state_does_not_grow(method):
    detector = create(method)
    size = detector.nbytes
    detector.update(step(method))
    assert detector.nbytes == size
    assert len(detector.dump()) < size + 4096


def resealed(dump, change):
    """The dump with its body changed and a checksum that matches, as damage that slipped through would be."""
    magic, version, header_length, _ = state.PREFIX.unpack_from(dump)
    header, payload = change(
        json.loads(dump[state.PREFIX.size :][:header_length]), bytearray(dump[state.PREFIX.size + header_length :])
    )
    text = json.dumps(header).encode()
    return state.PREFIX.pack(magic, version, len(text), zlib.crc32(text + payload)) + text + payload


@pytest.fixture(scope="module", params=METHODS)
def dumped(request):
    detector = create(request.param)
    detector.update(step(request.param)[:200])
    return request.param, detector.dump()


def test_a_damaged_or_newer_dump_is_refused(dumped):
    _, dump = dumped
    for damaged in (b"", dump[:9], dump[:-1], dump[:500] + bytes([dump[500] ^ 1]) + dump[501:]):
        with pytest.raises(detectors.StateError):
            detectors.load(damaged)
    with pytest.raises(detectors.StateError, match="format 99"):
        detectors.load(dump[:4] + struct.pack("<H", 99) + dump[6:])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=25, derandomize=True, deadline=None)
@given(words=st.lists(st.tuples(st.floats(0, 1), st.sampled_from([-1, 0, 2**40, -(2**63), 2**63 - 1])), max_size=30))
def test_damage_under_a_good_checksum_is_refused_or_harmless(dumped, words):
    method, dump = dumped

    def overwrite(header, payload):
        for place, word in words:
            at = len(payload) - 8 * (1 + int(place * (len(payload) // 8 - 40)))
            payload[at : at + 8] = struct.pack("<q", word)
        return header, bytes(payload)

    with contextlib.suppress(detectors.StateError):
        detector = detectors.load(resealed(dump, overwrite))
        detector.update(step(method)[:10])
        assert detector.next_index == 210
