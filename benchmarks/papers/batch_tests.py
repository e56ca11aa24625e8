"""The multinomial and consistency tests against their papers, and how often they reject when nothing has changed.

python -m benchmarks.papers.batch_tests [--runs N]
"""

import argparse
import math

import numpy as np

from benchmarks.papers.multinomial import LEVELS, LINDISFARNE, REPLICATIONS, TABLE_1
from detectors import consistency_test, multinomial_test
from detectors.bounds import consistency_power
from detectors.offline.multinomial.limits import darling_erdos
from detectors.online.numerics.divergence import best_splits

STATISTICS = ("W", "G", "G_prime")


def print_table(title, head, rows):
    print(f"\n### {title}\n\n| {' | '.join(head)} |\n|{'---|' * len(head)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def lindisfarne():
    for name, counts in LINDISFARNE.items():
        for lam in (0, 1, 2):
            w, g, g_prime = (multinomial_test(counts, lambda_=lam, statistic=s, alpha=0.01) for s in STATISTICS)
            largest = f"{g.steps[0].max_divergence:.3f} @{g.change_index}"
            values = f"{w.statistic:.3f} @{w.change_index}", f"{g.statistic:.3f}", f"{g_prime.statistic:.3f}"
            yield name, lam, largest, *values, ", ".join(map(str, w.change_points))


def null_statistics(categories, rows, statistic, runs, generator):
    """The design of the paper's section 4. It does not give the shares; they are equal here."""
    sizes = np.repeat([28, 48], [rows // 2, rows - rows // 2])
    tables = generator.multinomial(sizes, [1 / categories] * categories, size=(runs, rows)).astype(float)
    largest, _ = best_splits(tables, 0.0, statistic == "W")
    if statistic == "W":
        return largest
    scale, shift = darling_erdos(rows - 1 if statistic == "G" else sizes.sum(), categories - 1)
    return scale * np.sqrt(largest) - shift


def standard_errors_off(simulated, printed, level):
    """How far the share of `simulated` below the printed quantile is from its level, given both simulations' error."""
    error = math.sqrt(level * (1 - level) * (1 / REPLICATIONS + 1 / len(simulated)))
    below, at_most = np.mean(simulated < printed - 5e-4), np.mean(simulated <= printed + 5e-4)
    return (np.clip(level, below, at_most) - level) / error


def table_1(runs, generator):
    for (categories, rows, statistic), printed in TABLE_1.items():
        simulated = null_statistics(categories, rows, statistic, runs, generator)
        cells = [f"{np.quantile(simulated, level):.3f} ({q:.3f})" for level, q in zip(LEVELS, printed, strict=True)]
        worst = max(abs(standard_errors_off(simulated, q, level)) for level, q in zip(LEVELS, printed, strict=True))
        yield categories, rows, statistic, *cells, f"{worst:.1f}"


MULTINOMIAL_NULLS = {
    "64 rows of 38, 2 categories": (64, 38, [1, 1]),
    "5 rows of 100, 4 categories": (5, 100, [1] * 4),
    "10 rows of 100, 12 categories": (10, 100, [1] * 12),
    "40 rows of 20, a rare category": (40, 20, [70, 29, 1]),
    "100 labels, 3 categories": (100, 1, [6, 3, 1]),
}


def multinomial_level(design, runs, generator, **options):
    rows, size, weights = design
    tables = generator.multinomial(size, np.divide(weights, sum(weights)), size=(runs, rows))
    results = (multinomial_test(table, simulations=99, seed=seed, **options) for seed, table in enumerate(tables))
    return np.mean([result.p_value <= 0.05 for result in results])


def multinomial_levels(runs, generator):
    for name, design in MULTINOMIAL_NULLS.items():
        cells = [
            [
                multinomial_level(design, runs, generator, statistic=s, lambda_=lam, method=m)
                for m in ("auto", "asymptotic")
            ]
            for s, lam in (("W", 0), ("W", 2), ("G", 0), ("G", 2))
        ]
        yield name, *(f"{auto:.1%} ({limit:.1%})" for auto, limit in cells)


CONSISTENCY_NULLS = {
    "Gaussian": lambda generator, size: generator.normal(size=size),
    "exponential": lambda generator, size: generator.exponential(size=size),
    "lognormal": lambda generator, size: generator.lognormal(size=size),
    "t(3)": lambda generator, size: generator.standard_t(3, size),
    "Poisson(4)": lambda generator, size: generator.poisson(4, size),
    "labels": lambda generator, size: generator.choice(list("abc"), size, p=[0.7, 0.2, 0.1]),
}


def consistency_p_values(draw, n, k, runs, generator, shift=None, resamples=999):
    p_values = []
    for seed in range(runs):
        reference, batch = draw(generator, n), draw(generator, k)
        batch = batch if shift is None else batch + shift
        p_values.append(consistency_test(reference, batch, resamples=resamples, seed=seed).p_value)
    return np.array(p_values)


def consistency_levels(runs, generator):
    for name, draw in CONSISTENCY_NULLS.items():
        samples = [consistency_p_values(draw, n, k, runs, generator) for n, k in ((500, 60), (100, 10), (30, 30))]
        yield name, *(f"{np.mean(p <= 0.05):.1%} ({np.mean(p <= 0.01):.1%})" for p in samples)


def power(runs, generator):
    for shift in (0.1, 0.2, 0.3, 0.4, 0.5):
        predicted = consistency_power(reference_size=500, batch_size=60, shift=shift).exact.power
        p_values = consistency_p_values(CONSISTENCY_NULLS["Gaussian"], 500, 60, runs, generator, shift)
        yield shift, f"{predicted:.3f}", f"{np.mean(p_values <= 0.05):.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5000)
    runs, generator = parser.parse_args().runs, np.random.default_rng(0)
    head = ["Problem", "λ", "max T", "W", "G", "G′", "Changes by W at 1%"]
    print_table("Lindisfarne", head, lindisfarne())
    head = ["Categories", "Rows", "Statistic", "90%", "95%", "99%", "Most standard errors off"]
    print_table(f"Null quantiles in {runs} runs (the paper's Table 1)", head, table_1(runs, generator))
    head = ["Counts", "W, λ 0", "W, λ 2", "G, λ 0", "G, λ 2"]
    title = f"Multinomial test: true nulls rejected at 5% by auto (by the limit law) in {runs // 5} runs"
    print_table(title, head, multinomial_levels(runs // 5, generator))
    head = ["Data", "n 500, k 60", "n 100, k 10", "n 30, k 30"]
    title = f"Consistency test: true nulls rejected at 5% (at 1%) in {runs} runs"
    print_table(title, head, consistency_levels(runs, generator))
    print_table("Power at n 500, k 60", ["Shift in σ", "Predicted", "Simulated"], power(runs, generator))


if __name__ == "__main__":
    main()
