"""Figures printed in Batsidis, Martín, Pardo and Zografos, "Change Point for Multinomial Data"."""

import numpy as np

# Table 4, counted by Ross: the endings -s and -ð in each of the 64 sections of the Lindisfarne Gospels.
_SINGULAR_S = """
    12 26 31 17 7 28 34 10 29 30 16 17 24 14 5 17 17 16 4 1 3 8 5 0 3 7 15 7 15 4 9 5 2 1 1 1 1 2 1 6 2 7 4 7 5
    6 2 2 1 8 6 2 15 10 10 8 6 9 16 26 19 1 2 2
"""
_SINGULAR_ETH = """
    9 10 13 4 2 24 11 1 8 9 2 0 7 2 1 3 4 4 6 3 9 14 13 24 2 6 19 8 7 4 4 19 27 14 13 3 11 24 7 31 36 32 27 38
    27 8 15 14 2 12 25 15 32 19 30 25 27 32 9 21 39 3 3 3
"""
_PLURAL_S = """
    0 3 0 4 7 13 15 20 10 5 10 15 6 3 14 16 19 12 6 1 5 4 0 3 11 6 6 12 14 12 7 0 1 0 5 0 9 3 1 4 3 7 4 3 4 7 4
    6 1 3 2 1 4 7 2 7 9 3 5 14 11 3 1 4
"""
_PLURAL_ETH = """
    0 0 0 0 3 1 2 3 0 3 1 1 1 2 1 0 0 1 9 0 6 2 2 1 4 4 1 5 3 8 1 0 0 0 4 1 14 1 5 15 10 16 10 7 6 6 15 9 5 3 5
    11 4 1 3 7 2 1 3 4 16 6 3 7
"""
SINGULAR = np.array([_SINGULAR_S.split(), _SINGULAR_ETH.split()], dtype=int).T
PLURAL = np.array([_PLURAL_S.split(), _PLURAL_ETH.split()], dtype=int).T
LINDISFARNE = {"singular": SINGULAR, "plural": PLURAL, "both": SINGULAR + PLURAL}

LEVELS = (0.90, 0.95, 0.99)
REPLICATIONS = 5000
# Table 1: (categories, rows, statistic) -> its quantiles at LEVELS, for λ = 0.
TABLE_1 = {
    (2, 64, "G"): (2.214, 2.689, 3.618),
    (2, 300, "G"): (2.320, 2.754, 3.832),
    (2, 500, "G"): (2.362, 2.848, 3.957),
    (2, 64, "W"): (1.302, 1.619, 2.595),
    (2, 300, "W"): (1.386, 1.710, 2.484),
    (2, 500, "W"): (1.420, 1.740, 2.531),
    (2, 64, "G_prime"): (1.707, 2.277, 3.394),
    (2, 300, "G_prime"): (1.939, 2.431, 3.653),
    (2, 500, "G_prime"): (2.011, 2.555, 3.796),
    (3, 64, "G"): (2.240, 2.615, 3.464),
    (3, 300, "G"): (2.307, 2.701, 3.546),
    (3, 500, "G"): (2.343, 2.813, 3.705),
    (3, 64, "W"): (1.900, 2.267, 3.109),
    (3, 300, "W"): (2.008, 2.419, 3.151),
    (3, 500, "W"): (2.010, 2.400, 3.312),
    (3, 64, "G_prime"): (1.705, 2.156, 3.177),
    (3, 300, "G_prime"): (1.913, 2.359, 3.317),
    (3, 500, "G_prime"): (1.981, 2.508, 3.506),
}
