import numpy as np
import pytest

from detectors.offline.segmentation import segment


def sine(rows, period, amplitude=7):
    return amplitude * np.sin(2 * np.pi * np.arange(rows) / period + 1)


def cycle_notes(result):
    return [note for note in result.notes if "cycle" in note]


@pytest.mark.parametrize(
    ("period", "rows", "step"), [(24, 600, 5), (96, 1000, 5), (288, 1500, 50), (1440, 4320, 5), (25.13, 2000, 5)]
)
def test_a_step_under_a_cycle(period, rows, step):
    at = rows * 3 // 5
    result = segment(np.random.default_rng(0).normal(sine(rows, period) + step * (np.arange(rows) >= at)))
    assert result.change_points == [pytest.approx(at, abs=1)]
    (note,) = cycle_notes(result)
    assert float(note.split()[3].replace(",", "")) == pytest.approx(period, rel=0.002)
    assert result.changes[0].size == pytest.approx([step], abs=0.3)
    assert result.segments[0].std == pytest.approx([1], abs=0.1)


def test_a_cycle_keeps_time_across_missing_rows():
    rng = np.random.default_rng(0)
    values = rng.normal(sine(1000, 96) + 5 * (np.arange(1000) >= 400))
    values[rng.random(1000) < 0.2] = np.nan
    assert segment(values).change_points == [pytest.approx(400, abs=3)]


def test_a_cycle_without_noise():
    assert segment(sine(1000, 33.3) + (np.arange(1000) >= 450)).change_points == [450]


def test_traffic_whose_cycle_and_noise_grow_with_its_level():
    rows = np.arange(2000)
    usual = 200 + 800 * np.maximum(np.sin(2 * np.pi * rows / 288), 0) ** 2
    result = segment(usual * np.random.default_rng(0).normal(1, 0.04, 2000) * np.where(rows >= 1200, 1.3, 1))
    assert result.change_points == [1200]
    assert "288 rows was divided out" in cycle_notes(result)[0]
    assert result.segments[1].mean[0] / result.segments[0].mean[0] == pytest.approx(1.3, abs=0.02)


def test_evenly_spaced_steps_are_changes_and_no_cycle():
    result = segment(np.random.default_rng(0).normal(np.arange(1000) // 100 % 2 * 8))
    assert (result.change_points, cycle_notes(result)) == (list(range(100, 1000, 100)), [])


def test_even_switches_stay_changes_where_noise_blurs_their_profile():
    levels = 3 * (np.arange(1000) // 100 % 2)
    found = [len(segment(np.random.default_rng(seed).normal(levels)).segments) for seed in range(20)]
    assert found.count(10) >= 19
