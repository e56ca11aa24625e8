"""The kernels' order statistics, against sorting."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors.online.numerics.order import from_end, select


@settings(deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e9, 1e9) | st.just(1.0), min_size=1, max_size=40), st.integers(0, 39))
def test_each_place_holds_what_sorting_puts_there(numbers, place):
    values, ordered, place = np.array(numbers), sorted(numbers), place % len(numbers)
    assert (from_end(values, place, 1.0), from_end(values, place, -1.0)) == (ordered[place], ordered[-1 - place])
    assert select(values, len(values), place) == ordered[place]
