"""The bounds beside simulations.

python -m benchmarks.papers.bounds [--runs N]
"""

import argparse
import math

import numpy as np

from benchmarks.papers.batch_tests import print_table
from detectors.bounds import delay_bound, jensen_shannon

TAU = 75


def normal(mean=0.0, std=1.0):
    return {"distribution": "normal", "mean": mean, "std": std}


def contrast(values, tau, discriminator):
    """Eq. (4) for each row of `values`."""
    t, f = values.shape[1], discriminator(values)
    softplus = np.logaddexp(0, f) - math.log(2)
    return (t - tau) / t * (f - softplus)[:, :tau].sum(axis=1) - tau / t * softplus[:, tau:].sum(axis=1)


def lemma(shift, slope, delay, runs, generator):
    """Lemma II.2's bound for the discriminator slope · ln(p/q), and the simulated mean with its standard error."""
    values = generator.normal(size=(runs, TAU + delay)) + np.repeat([0, shift], [TAU, delay])
    statistics = contrast(values, TAU, lambda x: slope * (shift**2 / 2 - shift * x))
    # Under either law, ln(p/q) has the second moment shift² + shift⁴/4.
    distance = abs(1 - slope) * math.sqrt(2 * (shift**2 + shift**4 / 4))
    function_class = {"kind": "sub_gaussian", "approximation_error": distance}
    result = delay_bound(normal(), normal(shift), function_class=function_class, change_index=TAU, runs=0)
    bound = next(point.at_least for point in result.exact.expected_statistic if point.delay == delay)
    return bound, statistics.mean(), statistics.std() / math.sqrt(runs)


def lemma_rows(runs, generator):
    for shift, slope in ((0.5, 1), (0.5, 0.5), (2, 1), (2, 0.7), (2, 1.3)):
        bound, mean, error = lemma(shift, slope, 20, runs, generator)
        yield shift, f"{slope} · ln(p/q)", f"{bound:.3f}", f"{mean:.3f} ± {error:.3f}"


def delay_rows(runs):
    for name, after in (("+0.5σ", normal(0.5)), ("+1σ", normal(1)), ("+2σ", normal(2)), ("σ × 3", normal(std=3))):
        result = delay_bound(normal(), after, runs=runs)
        simulated = result.simulated
        cells = f"{result.jensen_shannon.value:.4f}", f"{result.rate.delay:.0f}", f"{simulated.mean:.1f}"
        yield name, result.source, *cells, simulated.quantile or "–", simulated.missed, simulated.false_alarms


def estimate_rows(runs, generator):
    for shift in (0, 0.5, 2):
        cells = []
        for size in (100, 1000, 10_000):
            found = [
                jensen_shannon(generator.normal(size=size), generator.normal(shift, size=size)) for _ in range(runs)
            ]
            cells.append(f"{np.mean([x.value for x in found]):.4f} ± {np.std([x.value for x in found]):.4f}")
        yield shift, f"{jensen_shannon(normal(), normal(shift)).value:.4f}", *cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs, generator = parser.parse_args().runs, np.random.default_rng(0)
    head = ["Shift in σ", "Discriminator", "Bound", "Simulated mean"]
    print_table(f"Lemma II.2, 20 observations after a change at {TAU}", head, lemma_rows(100 * runs, generator))
    head = ["Change", "Source", "JS", "Rate", "Mean delay", "95% within", "Missed", "False alarms"]
    print_table(f"Delays of falcon in {runs} runs", head, delay_rows(runs))
    head = ["Shift in σ", "JS", "100 each", "1,000 each", "10,000 each"]
    print_table("JS estimated from two samples: mean ± standard deviation", head, estimate_rows(runs, generator))


if __name__ == "__main__":
    main()
