import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from service.storage.streams.packing import pack_rows, unpack_rows


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.data(), arrays(np.float64, array_shapes(min_dims=2, max_dims=2, max_side=20)))
def test_any_values_and_times_come_back_bit_for_bit(data, values):
    times = data.draw(arrays(np.int64, len(values)))
    statistics = data.draw(arrays(np.float64, len(values), elements=st.floats(1e-9, 1e9) | st.just(np.nan)))
    thresholds = statistics.astype(np.float32)
    back = unpack_rows(pack_rows(times, values, statistics, thresholds), False)
    assert [back[column].tobytes() for column in (0, 1, 3)] == [times.tobytes(), values.tobytes(), thresholds.tobytes()]
    np.testing.assert_allclose(back[2], statistics, rtol=1 / 8000)
