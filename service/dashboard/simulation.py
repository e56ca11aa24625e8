"""The made-up streams of `driftwire demo`. Tick 0 is the start of the demo; earlier ticks are their history."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from random import Random
from typing import Any

TICK_SECONDS = 0.5
HISTORY_TICKS = 900

_DAY_TICKS = 120


def _during(tick: int, start: int, length: int, every: int) -> bool:
    return (tick - start) % every < length


def _pump(random: Random) -> Iterator[list[float]]:
    """A valve sticks, four seconds in: the pressure rises and the flow falls."""
    wobble = 0.0
    for tick in count(-HISTORY_TICKS):
        stuck = _during(tick, 8, 500, every=1500)
        worn = _during(tick, -420, 3000, every=6000)
        wobble = 0.4 * wobble + random.gauss(0, 0.035)
        pressure = 4.2 + 0.3 * stuck + wobble
        flow = 118 - 7 * stuck + random.gauss(0, 1.3)
        vibration = 2.1 + 0.45 * worn + random.gauss(0, 0.16)
        yield [round(pressure, 3), round(flow, 1), round(vibration, 2)]


def _price(random: Random) -> Iterator[float]:
    """A random walk that turns nervous after a minute."""
    price = 84.0
    for tick in count(-HISTORY_TICKS):
        price *= math.exp(random.gauss(0, 0.0032 if _during(tick, 120, 400, every=1700) else 0.0008))
        yield round(price, 2)


def _daily_cycle(random: Random) -> Iterator[int]:
    """Visits to a site whose day lasts a minute. Its usual days raise no alarm; one whose peak fails does."""
    for tick in count(-HISTORY_TICKS):
        daylight = math.sin(math.pi * tick / _DAY_TICKS) ** 2
        peak = 250 if _during(tick, 2 * _DAY_TICKS, _DAY_TICKS, every=12 * _DAY_TICKS) else 700
        yield round(300 + peak * daylight + random.gauss(0, 22))


def _status_codes(random: Random) -> Iterator[str]:
    """A server that begins to fail after half a minute."""
    for tick in count(-HISTORY_TICKS):
        failures = 90 if _during(tick, 60, 300, every=1900) else 0.5
        yield random.choices(["200", "304", "404", "500"], [84, 11, 4.5, failures])[0]


def _rack(place: int, random: Random) -> Iterator[float]:
    """The cooling fails for half a minute. The heat reaches one rack after another, and is worst in the middle."""
    for tick in count(-HISTORY_TICKS):
        heat = (9 - abs(place - 4)) * _during(tick, 24 + 2 * place, 60, every=2100)
        yield round(22 + 0.3 * place + heat + random.gauss(0, 0.25), 2)


@dataclass(frozen=True)
class Simulated:
    name: str
    values: Callable[[Random], Iterator[Any]]
    settings: dict[str, Any]


STREAMS = (
    Simulated(
        "simulated-pump",
        _pump,
        {"labels": {"site": "plant"}, "dimension_names": ["pressure", "flow", "vibration"]},
    ),
    Simulated("simulated-price", _price, {"labels": {"site": "market"}}),
    Simulated("simulated-daily-cycle", _daily_cycle, {"labels": {"site": "web"}, "detector": {"period": _DAY_TICKS}}),
    Simulated(
        "simulated-status-codes", _status_codes, {"labels": {"site": "web"}, "detector": {"method": "categorical"}}
    ),
    *(Simulated(f"simulated-rack-{n}", partial(_rack, n), {"labels": {"site": "north"}}) for n in range(1, 7)),
)
