"""What `categorical` counts. The layout is part of the stored format."""

import numpy as np

CELLS = 64
SLOTS = 20  # Candidate change times.
HORIZON = 1024  # The greatest lag that a candidate reaches.
GENERATION = 4096  # Observations are forgotten this many at a time, so the reference is one or two generations long.
BLOCKS = (1, 4, 16, 64)
SETTLED, OLDER, NEWER = range(3)
SQUARES, VARIANCES, SQUARED_VARIANCES = range(3)

TALLY = np.dtype(
    [
        ("seen", "<i8"),  # Observations in this regime.
        ("cells", "<i8"),  # In use.
        ("best_lag", "<i8"),
        ("size", "<f8"),  # The sum of `total`.
        ("total", "<f8", CELLS),
        ("last_generation", "<f8", CELLS),
        ("log_row_size", "<f8"),
        ("freedom", "<f8", 11),  # For lags up to 1, 2, 4, ... 1024.
        # Each candidate's τ (0 for none), the counts before it, and the dispersion that was known then.
        ("taus", "<i8", SLOTS),
        ("before", "<f8", (SLOTS, CELLS)),
        ("before_size", "<f8", SLOTS),
        ("cell_terms", "<f8", SLOTS),
        ("dispersions", "<f8", SLOTS),
        # dispersion.py
        ("dispersion", "<f8"),
        ("previous", "<i8"),
        ("visits", "<f8", CELLS),
        ("exits", "<f8", CELLS),
        ("open_blocks", "<f8", (len(BLOCKS), CELLS)),
        ("block_sums", "<f8", (3, len(BLOCKS), 3, CELLS)),
    ]
)
