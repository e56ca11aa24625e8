"""How often `segment`, with its defaults, finds the true number of segments: on noise, and on changes in noise."""

import argparse
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from detectors.offline.segmentation import segment

LENGTHS = 100, 1000, 10_000


def autoregressive(rng: Generator, n: int, coefficient: float) -> np.ndarray:
    return lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], rng.normal(size=n + 500))[500:]


def flips(n: int, segments: int) -> np.ndarray:
    return np.arange(n) * segments // n % 2


SERIES: dict[str, tuple[int, Callable[[Generator, int], np.ndarray]]] = {
    "Gaussian": (1, lambda rng, n: rng.normal(size=n)),
    "Student t(3)": (1, lambda rng, n: rng.standard_t(3, n)),
    "Lognormal": (1, lambda rng, n: rng.lognormal(size=n)),
    "2% spikes of 20σ": (1, lambda rng, n: rng.normal(20 * (rng.random(n) < 0.02))),
    "Poisson(4)": (1, lambda rng, n: rng.poisson(4, n)),
    "Counts of variance 20 × mean": (1, lambda rng, n: rng.negative_binomial(0.5, 0.05, n)),
    "Four labels": (1, lambda rng, n: rng.choice(list("ACGT"), n)),
    "AR(0.5)": (1, lambda rng, n: autoregressive(rng, n, 0.5)),
    "AR(0.9)": (1, lambda rng, n: autoregressive(rng, n, 0.9)),
    "A steady trend": (1, lambda rng, n: rng.normal(np.linspace(0, 10, n))),
    "A step of 1σ": (2, lambda rng, n: rng.normal(flips(n, 2))),
    "Nine steps of 3σ": (10, lambda rng, n: rng.normal(3 * flips(n, 10))),
    "Two steps of 3σ in AR(0.5)": (3, lambda rng, n: autoregressive(rng, n, 0.5) + 3 * flips(n, 3)),
    "σ triples": (2, lambda rng, n: rng.normal(0, 1 + 2 * flips(n, 2))),
    "Poisson 3, then 8": (2, lambda rng, n: rng.poisson(3 + 5 * flips(n, 2))),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs=len(LENGTHS), default=(200, 100, 40), help="at each length")
    parser.add_argument("--rows", type=int, nargs="+", default=range(len(SERIES)), help="only these, from 0")
    arguments = parser.parse_args()
    print("| Series | Segments | " + " | ".join(f"n {n:,}" for n in LENGTHS) + " |\n" + "|---" * 5 + "|")
    for row in arguments.rows:
        name, (segments, draw) = list(SERIES.items())[row]
        rng = np.random.default_rng(row)
        shares = [
            np.mean([len(segment(draw(rng, n)).segments) == segments for _ in range(runs)])
            for n, runs in zip(LENGTHS, arguments.runs, strict=True)
        ]
        print(f"| {name} | {segments} | " + " | ".join(f"{share:.0%}" for share in shares) + " |", flush=True)


if __name__ == "__main__":
    main()
