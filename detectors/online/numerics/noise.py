"""Random numbers without a generator: each is a hash of a seed and a counter, so replays are exact."""

import functools
import math

import numpy as np

from detectors.jit import inline, kernel


@inline
def uniform(seed: int, counter: int) -> float:
    """A number in (0, 1), by the SplitMix64 finalizer."""
    bits = np.uint64(seed) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def normal_quantile(p: float) -> float:
    """Φ⁻¹(p) to within 4.5e-4 (Abramowitz and Stegun, 26.2.23)."""
    t = math.sqrt(-2.0 * math.log(min(p, 1.0 - p)))
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    return math.copysign(z, p - 0.5)


@kernel
def normal(seed: int, counter: int) -> float:
    return normal_quantile(uniform(seed, counter))


@functools.lru_cache(maxsize=256)
def seeds(seed: int, count: int) -> np.ndarray:
    """`count` unrelated seeds. The first ones do not depend on how many are asked for."""
    return np.random.SeedSequence(seed).generate_state(count, np.uint64)
