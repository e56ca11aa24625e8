import pytest

from detectors.monitor.durations import seconds, spoken


@pytest.mark.parametrize(
    ("text", "length"), [("30d", 2_592_000), ("1h30m", 5400), ("1.5 h", 5400), ("250ms", 0.25), (9, 9)]
)
def test_durations(text, length):
    assert seconds(text) == length


@pytest.mark.parametrize(("length", "text"), [(0.25, "250ms"), (61, "1m 1s"), (3605, "1h"), (93_900, "1d 2h")])
def test_spoken_durations(length, text):
    assert spoken(length) == text
