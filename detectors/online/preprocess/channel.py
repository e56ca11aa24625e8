"""What is remembered of one dimension of a stream. The layout is part of the stored format."""

import numpy as np

WINDOW = 1024  # Observations kept for ranking, refitting and locating a change. A power of two.
LAGS = 8
GAINS = (1 / 8, 1 / 32, 1 / 128)  # Of the moving averages that stand in for all longer lags.
FEATURES = LAGS + len(GAINS)
MOVE_BLOCKS = 8
TICKS = 2048  # Single ticks in the long memory.
BLOCKS = 1024  # Blocks at each of its two coarser resolutions.
FINE = 8  # Ticks in a block of the finer of the two.
PHASES = 512  # Most points in the profile of a cycle.
SPREAD_PHASES = 24

CACHE_LINE = 64

_FIELDS = np.dtype(
    [
        ("residuals", "<f4", WINDOW),  # Of the values below; first, so that it starts on a cache line.
        ("seed", "<u8"),
        ("count", "<i8"),  # Observed values, ever.
        ("age", "<i8"),  # Observed values in this regime.
        ("warmup", "<i8"),  # The age at which watching starts.
        ("next_fit", "<i8"),
        ("last", "<f8"),
        ("last_step", "<f8"),
        ("still", "<i8"),  # For how long the step has not changed.
        # The last WINDOW observations, by `count`. Values have the cycle taken out.
        ("values", "<f8", WINDOW),
        ("indices", "<i8", WINDOW),
        # model.py
        ("moments", "<f8", (FEATURES + 1, FEATURES + 1)),
        ("rows", "<f8"),
        ("windows", "<f8"),
        ("weights", "<f8", FEATURES),
        ("dependent", "<i8"),  # How many weights are not 0.
        ("carry", "<f8"),  # How much of a value the lags carry into the next ones, from 0 to 1.
        ("trending", "<i8"),
        ("origin", "<f8"),
        ("drift", "<f8"),
        ("pace", "<f8"),
        ("scale", "<f8"),
        ("step", "<f8"),
        ("grain", "<f8"),
        ("dither", "<f8"),
        ("model_doubt", "<f8", 2),
        ("previous_level", "<f8"),
        # forecast.py
        ("features", "<f8", FEATURES),
        ("filtered", "<i8"),
        ("level", "<f8"),
        ("tilt", "<f8"),
        ("excess", "<f8"),
        # jumps.py
        ("jump_age", "<i8"),
        ("jump_from", "<f8"),
        ("jump_first", "<f8"),
        ("jump_size", "<f8"),
        ("largest_jumps", "<f8", (2, 3)),
        ("jumps_aged_at", "<i8"),
        ("jump_memory", "<f8"),
        ("jump_lag", "<i8"),
        # bursts.py
        ("highest", "<f8"),
        ("lowest", "<f8"),
        ("highest_pair", "<f8"),
        ("lowest_pair", "<f8"),
        ("alert", "<i8"),  # Whether to look for bursts while warming up again.
        # moves.py
        ("levels", "<f8", MOVE_BLOCKS),
        ("queued_moves", "<f8", 3),
        ("moves", "<f8"),
        ("move_mean", "<f8"),
        ("move_spread", "<f8"),
        ("move_noise", "<f8"),
        # trust.py; the last axis is (level, spread)
        ("alone", "<i8"),  # Whether this is the stream's only dimension.
        ("watched", "<i8"),
        ("block_sums", "<f8", (2, 2)),
        ("block_squares", "<f8", (2, 2)),
        ("block_variances", "<f8", (2, 2)),
        ("queued_doubt", "<f8", 2),
        ("doubt", "<f8", 2),
        ("trust", "<f8", 2),
        # plain.py
        ("mean", "<f8"),
        ("deviation", "<f8"),
        # memory.py, by index; values are relative to `anchor`. The last axis is (mean, mean step).
        ("anchor", "<f8"),
        ("coarse", "<i8"),
        ("previous_raw", "<f8"),
        ("open_blocks", "<f8", (2, 3)),
        ("ticks", "<f4", TICKS),
        ("blocks", "<f4", (2, BLOCKS, 2)),
        # The cycle, as cycles.py learned it; `period` is 0 without one.
        ("period", "<i8"),
        ("phases", "<i8"),
        ("cycle_doubt", "<f8"),
        ("edge", "<f8"),
        ("profile", "<f4", PHASES),
        ("spreads", "<f4", SPREAD_PHASES),
    ],
    align=True,
)
CHANNEL = np.dtype([*_FIELDS.descr, ("padding", "u1", CACHE_LINE - _FIELDS.itemsize % CACHE_LINE)], align=True)


def allocate(dimensions: int) -> np.ndarray:
    """Zeroed channels on a cache line, which halves the time of a rank."""
    memory = np.zeros(dimensions * CHANNEL.itemsize + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + dimensions * CHANNEL.itemsize].view(CHANNEL)
