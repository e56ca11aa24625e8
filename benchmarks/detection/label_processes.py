"""Simulated streams of labels and of count vectors."""

import numpy as np
from numpy.random import Generator

from benchmarks.detection.processes import CHANGE_AT, Process, autoregression

STATUS = [0.9, 0.06, 0.03, 0.008, 0.002]


def draw(rng: Generator, n: int, weights: object) -> np.ndarray:
    shares = np.asarray(weights, float)
    return rng.choice(len(shares), n, p=shares / shares.sum())


def sticky(rng: Generator, n: int, weights: object, stay: float) -> np.ndarray:
    """Each label repeats the last with probability `stay`, and is otherwise drawn anew."""
    return draw(rng, n + 1, weights)[(rng.random(n) > stay).cumsum()]


def bursts(rng: Generator, n: int) -> np.ndarray:
    """Status codes, of which a sixth comes only in runs, of mean length 10."""
    return np.where(sticky(rng, n, [0.98, 0.02], 0.9) == 1, 5, draw(rng, n, STATUS))


def sessions(rng: Generator, n: int) -> np.ndarray:
    """A hidden state, which lasts 20 ticks on average, decides the shares."""
    return np.where(sticky(rng, n, [1, 1], 0.9) == 1, draw(rng, n, [6, 3, 1]), draw(rng, n, [2, 3, 5]))


def noisy_shares(rng: Generator, logits: np.ndarray, size: int) -> np.ndarray:
    weights = np.exp(logits)
    return rng.multinomial(size, weights / weights.sum(axis=1, keepdims=True))


def daily_traffic(rng: Generator, n: int) -> np.ndarray:
    sizes = rng.poisson(1000 * np.exp(1.2 * np.sin(np.arange(n) * 2 * np.pi / 288)))
    return rng.multinomial(sizes, rng.dirichlet([60, 30, 10], n))


CHANGE_FREE: dict[str, Process] = {
    "2 labels, even": lambda rng, n: draw(rng, n, [1, 1]),
    "2 labels, one at 1%": lambda rng, n: draw(rng, n, [99, 1]),
    "status codes": lambda rng, n: draw(rng, n, STATUS),
    "10 labels, even": lambda rng, n: draw(rng, n, np.ones(10)),
    "60 labels, even": lambda rng, n: draw(rng, n, np.ones(60)),
    "one label, and 50 at 0.05%": lambda rng, n: draw(rng, n, [1950, *np.ones(50)]),
    "Zipf, ever new labels": lambda rng, n: rng.zipf(1.5, n),
    "no label twice": lambda rng, n: rng.permutation(n),
    "sticky, repeats 50%": lambda rng, n: sticky(rng, n, [5, 3, 2], 0.5),
    "sticky, repeats 95%": lambda rng, n: sticky(rng, n, [5, 3, 2], 0.95),
    "sticky, 30 labels": lambda rng, n: sticky(rng, n, np.ones(30), 0.8),
    "a rare label in bursts": bursts,
    "hidden sessions": sessions,
    "counts, 2 columns": lambda rng, n: rng.multinomial(100, [0.5, 0.5], n),
    "counts, status codes": lambda rng, n: rng.poisson(200 * np.array(STATUS), (n, 5)),
    "counts, 40 sparse columns": lambda rng, n: rng.poisson(2 / np.arange(1, 41), (n, 40)),
    "counts, 20 full columns": lambda rng, n: rng.poisson(50, (n, 20)),
    "counts, Dirichlet shares": lambda rng, n: rng.multinomial(1000, rng.dirichlet([20, 10, 3], n)),
    "counts, one column overdispersed": lambda rng, n: rng.poisson(
        np.column_stack([np.full((n, 7), 100), rng.gamma(1, 20, n)])
    ),
    "counts, lognormal": lambda rng, n: rng.poisson(100 * rng.lognormal(size=(n, 3))),
    "counts, daily traffic": daily_traffic,
    "counts, AR(0.8) shares": lambda rng, n: noisy_shares(
        rng, 0.1 * np.column_stack([autoregression(rng, n, 0.8) for _ in range(3)]), 1000
    ),
}


def _switch(rng: Generator, n: int, old: object, new: object) -> np.ndarray:
    return np.concatenate([draw(rng, CHANGE_AT, old), draw(rng, n - CHANGE_AT, new)])


CHANGES: dict[str, Process] = {
    "2 labels, 50% to 80%": lambda rng, n: _switch(rng, n, [5, 5], [8, 2]),
    "status codes, 0.2% to 10%": lambda rng, n: _switch(rng, n, STATUS, [*STATUS[:4], 0.111]),
    "status codes, a new one at 30%": lambda rng, n: _switch(rng, n, STATUS, [*STATUS, 0.43]),
    "60 labels, one to 25%": lambda rng, n: _switch(rng, n, np.ones(60), [19.7, *np.ones(59)]),
    "counts of 200, 1% to 3%": lambda rng, n: rng.multinomial(
        200, np.where(np.arange(n)[:, None] < CHANGE_AT, [0.9, 0.09, 0.01], [0.88, 0.09, 0.03])
    ),
}
