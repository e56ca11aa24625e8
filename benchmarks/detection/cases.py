"""Faults that must page, and look-alikes that must not. A page is an alarm that is not routine.

    python -m benchmarks.detection.cases

Each case takes a generator, and says whether the detector, with its defaults, came out right.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

import detectors
from benchmarks.detection.false_alarms import print_row
from benchmarks.detection.processes import bursts, traffic
from detectors.monitor.sentences import summarize

DAY = 288


def pages(values, **options):
    return [alarm for alarm in detectors.create(options).update(values) if not alarm.routine]


def paged(found, start, within):
    return any(start <= alarm.index < start + within for alarm in found)


def right_after_an_alarm(rng, **options):
    values = np.repeat([20, 23, 90], [1500, 15, 50]) + 0.4 * rng.normal(size=1565)
    return paged(pages(values, **options), 1515, 6)


def after_a_change_of_arl(rng):
    detector = detectors.create()
    detector.update(rng.normal(size=1000))
    detector.retune(arl=1e7)
    return paged([alarm for alarm in detector.update(100 + rng.normal(size=20)) if not alarm.routine], 1000, 6)


def outage_in_week_six(rng, hour, factor):
    start = 35 * DAY + int(rng.integers(5)) * DAY + 12 * hour
    values = traffic(rng, start + 12, weekends=True)
    values[start:] *= factor
    return paged(pages(values), start, 12)


def five_outages(rng):
    values, starts = 100 + 5 * rng.normal(size=51_000), range(10_000, 51_000, 10_000)
    for start in starts:
        values[start : start + 200] = 0
    found = pages(values)
    return all(
        sum(start <= alarm.index < start + 300 for alarm in found) == 1 and paged(found, start, 6) for start in starts
    )


def twelve_brief_outages(rng):
    values, starts = 100 + 5 * rng.normal(size=61_000), range(5000, 61_000, 5000)
    for start in starts:
        values[start : start + 8] = 0
    found = pages(values)
    return all(paged(found, start, 6) for start in starts)


def a_fault_like_one_in_the_warm_up(rng):
    values = 20 * rng.lognormal(0, 0.5, 200)
    values[38:45] = values[107:137] = 2200
    return paged(pages(values), 107, 30)


def compressor(rng, on, off, length):
    stays = (
        np.tile([on, off], length // (on + off) + 20) * rng.uniform(0.8, 1.2, 2 * (length // (on + off) + 20))
    ).round()
    return np.repeat(np.arange(len(stays)) % 2 == 0, stays.astype(int))[:length]


def a_compressor_fails(rng, failure):
    states = np.concatenate([compressor(rng, 20, 40, 4000), failure(rng)])
    found = pages(1 + 10 * states + 0.3 * rng.normal(size=len(states)))
    return not paged(found, 1000, 3000) and paged(found, 4000, 360)


def a_sensor_freezes(rng):
    values = traffic(rng, 2100)
    values[2000:] = values[1999]
    return any(2000 <= alarm.index < 2060 and "stuck" in summarize("it", alarm) for alarm in pages(values))


def wandering(rng, length):
    """AR(0.99) with steps of 1, so within about ±20."""
    return lfilter([1], [1, -0.99], rng.normal(size=length))


def a_wanderer_jumps(rng):
    values = wandering(rng, 5020)
    values[5000:] += 12
    return paged(detectors.create().update(values), 5000, 6)


def a_wanderer_sinks(rng):
    values = wandering(rng, 20_500) - np.clip(0.4 * np.arange(-20_000, 500), 0, 120)
    return paged(pages(values), 20_000, 500)


def two_wild_readings(rng):
    values = 20 + rng.normal(size=1200)
    values[1000:1002] = 5000
    return all(alarm.direction == "up" for alarm in detectors.create().update(values))


def a_rise_among_failed_readings(rng):
    values = 20 + 0.2 * rng.normal(size=1100) + 2 * (np.arange(1100) >= 1000)
    values[int(rng.integers(17)) :: 17] = 85
    found = [alarm for alarm in pages(values) if alarm.index >= 1000]
    return bool(found) and abs(found[0].before.mean[0] - 20) < 0.2 and abs(found[0].after.mean[0] - 22) < 0.5


def a_flag_keeps_switching(rng):
    stays = rng.integers(250, 550, 7)
    found = detectors.create().update(np.repeat(np.arange(7) % 2, stays))
    return [alarm.change_index for alarm in found] == stays.cumsum()[:-1].tolist()


def a_small_step_after_many_clear_ones(rng):
    values = rng.normal(size=12_100) + 4 * (np.arange(12_100).clip(max=10_000) // 500 % 2)
    values[12_000:] += 1.5
    return paged(detectors.create().update(values), 12_000, 60)


CASES: dict[str, Callable[[Generator], bool]] = {
    "A far move right after an alarm": right_after_an_alarm,
    **{
        f"The same with `preprocess: {kind}`": lambda rng, kind=kind: right_after_an_alarm(rng, preprocess=kind)
        for kind in ("log_return", "difference", "standardize")
    },
    "A jump right after a change of `arl`": after_a_change_of_arl,
    "Weekly traffic is 0 at 09:00": lambda rng: outage_in_week_six(rng, 9, 0.0),
    "Weekly traffic halves at noon": lambda rng: outage_in_week_six(rng, 12, 0.5),
    "Five outages are five pages": five_outages,
    "Twelve brief outages all page": twelve_brief_outages,
    "A fault like one in the warm-up": a_fault_like_one_in_the_warm_up,
    "Bursts for ever page at most 8 times": lambda rng: len(pages(bursts(rng, 100_000))) <= 8,
    "A compressor never stops": lambda rng: a_compressor_fails(rng, lambda _: np.ones(400)),
    "A compressor never starts": lambda rng: a_compressor_fails(rng, lambda _: np.zeros(400)),
    "A compressor cycles five times as fast": lambda rng: a_compressor_fails(
        rng, lambda rng: compressor(rng, 4, 8, 400)
    ),
    "Each switch of a flag alarms": a_flag_keeps_switching,
    "A small step after many clear ones": a_small_step_after_many_clear_ones,
    "A sensor freezes": a_sensor_freezes,
    "A wandering stream jumps within its range": a_wanderer_jumps,
    "A wandering stream sinks for 300 ticks": a_wanderer_sinks,
    "A running count raises nothing": lambda rng: not detectors.create().update(rng.poisson(20, 3000).cumsum()),
    "Two wild readings are not called a fall": two_wild_readings,
    "Failed readings stay out of the levels": a_rise_among_failed_readings,
}


def right(case, seeds=20):
    return sum(bool(case(np.random.default_rng(seed))) for seed in range(seeds))


if __name__ == "__main__":
    print_row("Case", "Right of 100")
    print_row("---", "--:")
    for name, case in CASES.items():
        print_row(name, right(case, 100))
