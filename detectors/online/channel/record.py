"""What is remembered of one dimension of a stream: a record for each stage. The layout is part of the stored format."""

import numpy as np

from detectors.online.cycles.cycle import CYCLE
from detectors.online.cycles.memory import MEMORY
from detectors.online.lookouts import BUDGETS, SIGHTING, freeze, jump, move, reach, rhythm
from detectors.online.preprocess.forecast import FORECAST
from detectors.online.preprocess.model import LESSONS, MODEL
from detectors.online.preprocess.plain import MOMENTS
from detectors.online.preprocess.ranks import RANKS
from detectors.online.preprocess.recent import RECENT
from detectors.online.preprocess.trust import TRUST

CACHE_LINE = 64
GIVEN = 32  # Values kept as they were given. A power of two.

_STAGES = [
    ("ranks", RANKS),
    ("ticks", "<i8"),  # Observations, the missing ones included.
    ("clock", "<i8"),  # The cycle's, which also counts the ticks that were skipped.
    ("next_fit", "<i8"),  # An age.
    ("armed_after", "<i8"),  # The count of values after which a lookout may alarm.
    ("alone", "<i8"),  # Whether this is the stream's only dimension.
    ("sighting", SIGHTING),
    ("model", MODEL),
    ("forecast", FORECAST),
    ("trust", TRUST),
    ("moments", MOMENTS),
    ("recent", RECENT),
    ("given", "<f8", GIVEN),
    ("jump", jump.JUMPS),
    ("reach", reach.REACHES),
    ("move", move.MOVES),
    ("slow_move", move.MOVES),
    ("freeze", freeze.FREEZES),
    ("rhythm", rhythm.RHYTHMS),
    ("lessons", LESSONS),
    ("memory", MEMORY),
    ("cycle", CYCLE),
]
_PADDING = CACHE_LINE - np.dtype(_STAGES, align=True).itemsize % CACHE_LINE
CHANNEL = np.dtype([*_STAGES, ("padding", "u1", _PADDING)], align=True)


def allocate(dimensions: int) -> np.ndarray:
    """The bytes of zeroed channels that start on a cache line."""
    memory = np.zeros(dimensions * CHANNEL.itemsize + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + dimensions * CHANNEL.itemsize]


def tails_of(channels: np.ndarray) -> list[np.ndarray]:
    """Of each lookout, in the order of BUDGETS."""
    return [channels["reach"]["flares"] if name == "flare" else channels[name]["tail"] for name in BUDGETS]


def _offset(stage: str, field: str) -> int:
    return int(CHANNEL.fields[stage][1] + CHANNEL[stage].fields[field][1])  # type: ignore[index]


# Where the recent values lie. A dump says so, for a later revision that no longer knows this layout.
RECENT_VALUES = {
    "names": ["count", "values", "indices", "anchor", "ticks", "period", "end"],
    "formats": ["<i8", "(1024,)<f8", "(1024,)<u4", "<f8", "(2048,)<f4", "<i8", "<i8"],
    "offsets": [
        *(_offset("recent", field) for field in ("count", "values", "ticks")),
        *(
            _offset(*place)
            for place in (("memory", "anchor"), ("memory", "ticks"), ("cycle", "period"), ("memory", "end"))
        ),
    ],
    "itemsize": CHANNEL.itemsize,
}
