import dataclasses
import datetime
import json
import tracemalloc
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors.errors import InputError
from detectors.offline.segmentation import Family, segment

FAMILIES = ["auto", *get_args(Family)]
STEP = np.random.default_rng(0).normal(np.repeat([0, 5], 300))


def test_segments_and_changes_describe_the_data():
    result = segment(STEP)
    first, second = result.segments
    (change,) = result.changes
    assert (first.start, first.end, first.observed, second.start, second.end) == (0, 300, 300, 300, 600)
    assert first.mean + second.mean == pytest.approx([STEP[:300].mean(), STEP[300:].mean()])
    assert second.std == pytest.approx([STEP[300:].std(ddof=1)])
    assert change.size == pytest.approx([STEP[300:].mean() - STEP[:300].mean()])
    assert change.effect == pytest.approx([5], abs=0.3)
    assert change.gain == pytest.approx(result.curve[0].cost - result.cost)


def test_lines_are_fitted_on_row_numbers_across_gaps():
    rows = np.arange(100.0)
    values = np.where(rows < 60, 2 * rows, 500 - rows)
    values[[0, 1, 10, 11, 12, 90]] = np.nan
    result = segment(values, "trend")
    assert result.change_points == [60]
    assert [(*part.mean, *part.slope) for part in result.segments] == [
        pytest.approx((59, 2)),
        pytest.approx((420.5, -1)),
    ]
    assert result.changes[0].size == pytest.approx([440 - 120])


def test_missing_values_keep_their_index():
    values = STEP.tolist()
    values[::10] = [None] * 60
    result = segment(values)
    assert (result.change_points, result.length, result.missing) == ([301], 600, 60)
    assert (result.changes[0].earliest, result.changes[0].latest) == (300, 301)
    assert (result.segments[0].start, result.segments[0].observed) == (0, 270)


@pytest.mark.parametrize("values", ["A" * 30 + "CG" * 15, ["A"] * 30 + ["C", "G"] * 15 + [None, float("nan")]])
def test_labels(values):
    result = segment(values)
    assert [part.shares for part in result.segments] == [[{"A": 1, "C": 0, "G": 0}], [{"A": 0, "C": 0.5, "G": 0.5}]]
    assert (result.changes[0].size, result.segments[0].mean) == ([1], None)


def test_intervals_cover_the_true_place():
    rng = np.random.default_rng(0)
    changes = [segment(rng.normal(np.repeat([0, 1], 100)), "gaussian", segments=2).changes[0] for _ in range(400)]
    assert 0.93 <= np.mean([change.earliest <= 100 <= change.latest for change in changes]) <= 0.995
    assert np.median([change.latest - change.earliest for change in changes]) < 25


@pytest.mark.parametrize(
    ("timestamps", "expected"),
    [
        (np.arange(600) * 10, 3000),
        (np.datetime64("2024-01-01T00:00") + np.arange(600), "2024-01-01T05:00"),
        ([datetime.datetime(2024, 1, 1) + datetime.timedelta(minutes=i) for i in range(600)], "2024-01-01T05:00:00"),
    ],
)
def test_timestamps_come_back(timestamps, expected):
    result = segment(STEP, timestamps=timestamps)
    assert result.changes[0].time == result.segments[1].start_time == expected
    json.dumps(dataclasses.asdict(result))


@pytest.mark.parametrize("options", [{}, {"family": "trend"}, {"exact": False}])
def test_progress_rises_to_one_and_can_stop_the_work(options):
    seen = []
    segment(STEP, progress=seen.append, **options)
    assert len(seen) > 3 and seen == sorted(seen) and seen[0] >= 0 and seen[-1] == 1

    def stop(share):
        if 0.1 < share < 1:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        segment(STEP, progress=stop, **options)


@pytest.mark.parametrize(
    ("values", "options", "field", "words"),
    [
        ([], {}, "values", "at least 2"),
        ([1.0, None], {}, "values", "at least 2"),
        (3.0, {}, "values", "list or an array"),
        (np.zeros((3, 2, 2)), {}, "values", "shape"),
        ([[1, None], [2, None]], {}, "values", "Column 1"),
        ([1, float("inf"), 2], {}, "values[1]", "not finite"),
        ([1, 10**400, 2], {}, "values[1]", "beyond"),
        ([1, 2, "n/a", 3], {}, "values[2]", "not a number"),
        ([1, {}, 3], {}, "values[1]", "neither"),
        (["a", "b"], {"family": "gaussian"}, "values[0]", "categorical"),
        ([[1, 2], [3, 4], [5]], {}, "values[2]", "has 1 values"),
        ([[1, 2], [3, -4]], {"family": "exponential"}, "values[1][1]", "negative"),
        ([1, 2.5], {"family": "poisson"}, "values[1]", "whole"),
        ([str(i) for i in range(1001)], {}, "values", "different labels"),
        (STEP, {"family": "normal"}, "family", "one of auto, gaussian"),
        (STEP, {"max_segments": 0}, "max_segments", "from 1 to 1000"),
        (STEP, {"segments": 2.5}, "segments", "whole"),
        (STEP, {"segments": 601}, "segments", "too few"),
        (STEP, {"segments": 5, "max_segments": 3}, "segments", "more than max_segments"),
        (STEP, {"segments": 2, "penalty": 1}, "penalty", "not both"),
        (STEP, {"penalty": float("nan")}, "penalty", "finite"),
        (STEP, {"min_length": 601}, "min_length", "too few"),
        (STEP, {"dispersion": 2}, "dispersion", "negative_binomial"),
        (STEP, {"confidence": 95}, "confidence", "below 1"),
        (STEP, {"timestamps": [1, 2]}, "timestamps", "600 rows"),
    ],
)
def test_bad_input_is_named(values, options, field, words):
    with pytest.raises(InputError, match=words) as error:
        segment(values, **options)
    assert error.value.field == field


ODD = st.sampled_from([None, 0, 1, 2, 10**9, 10**15]) | st.floats(-1e100, 1e100)


@pytest.mark.parametrize("family", FAMILIES)
@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    values=st.lists(ODD, min_size=2, max_size=5) | st.lists(ODD, min_size=20, max_size=40),
    columns=st.integers(1, 2),
    exact=st.sampled_from([None, False]),
)
def test_any_series_gets_a_whole_answer(family, values, columns, exact):
    table = np.array(values, float)
    if family in ("poisson", "negative_binomial", "exponential"):
        table = np.abs(table if family == "exponential" else np.round(table))
    table[:2] = np.nan_to_num(table[:2])
    result = segment(np.column_stack([table, table[::-1]][:columns]), family, exact=exact)
    json.dumps(dataclasses.asdict(result), allow_nan=False)
    assert [part.start for part in result.segments] == [0, *result.change_points]
    assert [part.end for part in result.segments] == [*result.change_points, len(table)]
    assert all(part.observed for part in result.segments)
    assert all(change.earliest <= change.index <= change.latest for change in result.changes)


@pytest.mark.parametrize("family", ["gaussian", "trend"])
def test_memory_is_linear(family):
    def peak(n):
        values = np.random.default_rng(0).normal(size=n)
        tracemalloc.start()
        try:
            segment(values, family, segments=2)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(20_000)
    assert peak(1_000_000) < min(11 * peak(100_000), 400e6)


def test_a_result_prints_briefly():
    assert repr(segment(STEP)) == "Segmentation(change_points=[300], family='gaussian', length=600)"
    assert "... 99 in all]" in repr(segment(STEP, "gaussian", segments=100))
