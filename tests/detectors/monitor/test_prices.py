import numpy as np
import pytest

from detectors import InputError
from tests.support.monitoring import between, minute_bars, nearly_always, notices, pages, trades


@pytest.mark.parametrize("volatility", [5e-5, 4e-4])
def test_bounce_and_stray_prints_keep_the_promise(volatility):
    runs = (trades(np.random.default_rng(seed), np.full(20_000, volatility)) for seed in range(20))
    # 4 are promised, and more than 8 would come once in 50 times.
    assert sum(len(notices(*run, type="price")) for run in runs) <= 8


@nearly_always
def test_volatility_quadruples(rng):
    found = between(pages(*trades(rng, np.repeat([1e-4, 4e-4], [3000, 200])), type="price"), 3000, 3200)
    assert found
    assert "%" in found[0].summary


@nearly_always
def test_the_price_halves(rng):
    prices, seconds = trades(rng, np.full(3200, 1e-4))
    prices[3000:] = (prices[3000:] / 2).round(2)
    found = between(pages(prices, seconds, type="price"), 3000, 3010)
    assert len(found) == 1
    alarm = found[0].alarm
    assert found[0].summary.startswith("x fell 50%")
    assert (alarm.kind, alarm.direction, alarm.change_index, alarm.severity) == ("level", "down", 3000, "critical")
    assert (*alarm.before.mean, *alarm.after.mean) == pytest.approx(prices[[2990, 3009]], rel=0.05)


@nearly_always
def test_opens_are_usual_and_a_gap_of_15_percent_is_not(rng):
    returns, seconds = minute_bars(rng, 31)
    returns[30 * 390] = np.log(0.85)
    seconds[20 * 390 :] -= 3600  # Summer time.
    found = pages((100 * np.exp(returns.cumsum())).round(2), seconds, type="price")
    assert len(between(found, 10 * 390, 30 * 390)) <= 1
    assert [page.summary[:10] for page in between(found, 30 * 390, 30 * 390 + 5)] == ["x fell 15%"]


def test_a_price_must_be_positive_unless_it_is_a_failed_reading():
    with pytest.raises(InputError, match=r"values\[1\] is not positive"):
        notices([1.0, 0.0], type="price")
    assert notices([1.0, 0.0], type="price", missing_values=[0]) == []


def test_a_price_that_freezes():
    prices = (100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 1100).cumsum())).round(2)
    prices[1000:] = prices[999]
    assert [page.summary for page in pages(prices, type="price")] == [f"x froze at {prices[-1]:g}"]
