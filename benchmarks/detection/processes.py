"""Simulated streams: change-free ones of many kinds, and the changes whose delay is measured."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

Process = Callable[[Generator, int], np.ndarray]
CHANGE_AT = 500


def autoregression(rng: Generator, n: int, *weights: float) -> np.ndarray:
    burn_in = 500
    return lfilter([1.0], [1.0, *(-weight for weight in weights)], rng.normal(size=n + burn_in))[burn_in:]


def walk(rng: Generator, n: int) -> np.ndarray:
    return rng.normal(size=n).cumsum()


def spikes(rng: Generator, n: int) -> np.ndarray:
    return (rng.random(n) < 0.005) * rng.choice([-1, 1], n) * rng.uniform(8, 30, n)


def clustered_volatility(rng: Generator, n: int) -> np.ndarray:
    """GARCH(1, 1) with weights 0.05 and 0.9."""
    returns, variance = rng.normal(size=n), 1.0
    for t in range(n):
        returns[t] *= variance**0.5
        variance = 0.05 + 0.05 * returns[t] ** 2 + 0.9 * variance
    return returns


CHANGE_FREE: dict[str, Process] = {
    "Gaussian": lambda rng, n: rng.normal(size=n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "Poisson(3)": lambda rng, n: rng.poisson(3, n).astype(float),
    "rounded Gaussian": lambda rng, n: rng.normal(size=n).round(),
    "AR(0.5)": lambda rng, n: autoregression(rng, n, 0.5),
    "AR(0.9)": lambda rng, n: autoregression(rng, n, 0.9),
    "AR(2)": lambda rng, n: autoregression(rng, n, 1.2, -0.5),
    "random walk": walk,
    "0.5% spikes": lambda rng, n: rng.normal(size=n) + spikes(rng, n),
    "steady trend": lambda rng, n: rng.normal(size=n) + 0.01 * np.arange(n),
    "wandering level under noise": lambda rng, n: rng.normal(size=n) + 0.1 * walk(rng, n),
    "slow sensor in coarse steps": lambda rng, n: (0.1 * autoregression(rng, n, 0.995)).round(),
}

# The same kinds with other parameters, and harder kinds.
MORE_CHANGE_FREE: dict[str, Process] = {
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "Poisson(0.1)": lambda rng, n: rng.poisson(0.1, n).astype(float),
    "AR(0.99)": lambda rng, n: autoregression(rng, n, 0.99),
    "AR(2), slow": lambda rng, n: autoregression(rng, n, 0.6, 0.3),
    "AR(2), ringing": lambda rng, n: autoregression(rng, n, 1.6, -0.9),
    "AR(0.9) with spikes": lambda rng, n: autoregression(rng, n, 0.9) + spikes(rng, n),
    "rounded AR(0.9)": lambda rng, n: (0.5 * autoregression(rng, n, 0.9)).round(),
    "lognormal AR(0.7)": lambda rng, n: np.exp(0.5 * autoregression(rng, n, 0.7)),
    "mean of the last 10": lambda rng, n: np.convolve(rng.normal(size=n + 9), np.ones(10), "valid"),
    "random walk with t(3) steps": lambda rng, n: rng.standard_t(3, n).cumsum(),
    "random walk with drift": lambda rng, n: walk(rng, n) + 0.3 * np.arange(n),
    "faint trend": lambda rng, n: rng.normal(size=n) + 0.001 * np.arange(n),
    "steep trend": lambda rng, n: rng.normal(size=n) + 5.0 * np.arange(n),
    "faint wander": lambda rng, n: rng.normal(size=n) + 0.01 * walk(rng, n),
    "slow wander": lambda rng, n: rng.normal(size=n) + 0.03 * walk(rng, n),
    "fast wander": lambda rng, n: rng.normal(size=n) + 0.3 * walk(rng, n),
    "very slow sensor in steps": lambda rng, n: (0.02 * walk(rng, n)).round(),
    "noisy sensor in steps": lambda rng, n: (0.03 * walk(rng, n) + 0.2 * rng.normal(size=n)).round(),
    "staircase": lambda rng, n: (5 * np.sin(np.arange(n) / rng.uniform(500, 1500))).round(),
    "clustered volatility": clustered_volatility,
}


def after(n: int, old: float, new: float) -> np.ndarray:
    return np.where(np.arange(n) < CHANGE_AT, old, new)


CHANGES: dict[str, Process] = {
    "+0.5σ": lambda rng, n: rng.normal(size=n) + after(n, 0, 0.5),
    "+1σ": lambda rng, n: rng.normal(size=n) + after(n, 0, 1),
    "+2σ": lambda rng, n: rng.normal(size=n) + after(n, 0, 2),
    "+5σ": lambda rng, n: rng.normal(size=n) + after(n, 0, 5),
    "σ×2": lambda rng, n: rng.normal(size=n) * after(n, 1, 2),
    "σ×0.5": lambda rng, n: rng.normal(size=n) * after(n, 1, 0.5),
    "t(3) +1": lambda rng, n: rng.standard_t(3, n) + after(n, 0, 1),
    "AR(0.5) +2": lambda rng, n: autoregression(rng, n, 0.5) + after(n, 0, 2),
    "random walk, steps ×2": lambda rng, n: (rng.normal(size=n) * after(n, 1, 2)).cumsum(),
}
