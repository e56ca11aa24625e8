import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.spatial.distance import jensenshannon

from detectors import InputError
from detectors.bounds import jensen_shannon


def named(distribution, **parameters):
    return {"distribution": distribution, **parameters}


def by_quadrature(p, q):
    def density(x):
        a, b = p.pdf(x), q.pdf(x)
        return (special.rel_entr(a, (a + b) / 2) + special.rel_entr(b, (a + b) / 2)) / 2

    edges = [-np.inf, -1, 0, 1, np.inf]
    return sum(integrate.quad(density, low, high)[0] for low, high in itertools.pairwise(edges))


@pytest.mark.parametrize(
    ("before", "after", "p", "q"),
    [
        (named("normal"), named("normal", mean=0.05), stats.norm(), stats.norm(0.05)),
        (named("uniform", low=-1, high=1), named("normal", std=3), stats.uniform(-1, 2), stats.norm(0, 3)),
        (named("exponential", mean=2), named("gamma", shape=0.5, scale=3), stats.expon(0, 2), stats.gamma(0.5, 0, 3)),
        (named("student_t", df=3, location=1), named("laplace", scale=2), stats.t(3, 1), stats.laplace(0, 2)),
        (named("lognormal", log_mean=1), named("exponential"), stats.lognorm(1, 0, math.e), stats.expon()),
    ],
)
def test_named_densities_match_quadrature(before, after, p, q):
    result = jensen_shannon(before, after)
    assert result.exact
    assert result.value == pytest.approx(by_quadrature(p, q), rel=1e-5)


@pytest.mark.parametrize(
    ("before", "after", "p", "q"),
    [
        (named("poisson", mean=4), named("poisson", mean=6), *stats.poisson.pmf(range(60), [[4], [6]])),
        (named("bernoulli", p=0), named("bernoulli", p=0.3), [1, 0], [0.7, 0.3]),
        (named("categorical", shares=[6, 0, 4]), named("categorical", shares=[1, 1]), [0.6, 0, 0.4], [0.5, 0.5, 0]),
    ],
)
def test_discrete_laws_match_scipy(before, after, p, q):
    assert jensen_shannon(before, after).value == pytest.approx(jensenshannon(p, q) ** 2, rel=1e-6)


def test_the_extremes():
    assert jensen_shannon(named("normal"), named("normal")).value == 0
    assert jensen_shannon(named("normal"), named("normal", mean=1e9, std=1e-3)).value == pytest.approx(math.log(2))
    assert jensen_shannon(named("normal", mean=4), named("poisson", mean=4)).value == pytest.approx(math.log(2))
    large = jensen_shannon(named("poisson", mean=1e8), named("poisson", mean=1e8 + 2e4))
    assert large.value == pytest.approx(jensen_shannon(named("normal"), named("normal", mean=2)).value, rel=1e-3)
    assert jensen_shannon(range(50), range(100, 300)).value == pytest.approx(math.log(2), abs=0.03)


@pytest.mark.parametrize("shift", [0, 0.5, 2])
def test_samples_estimate_it_without_much_bias_and_with_an_honest_error(shift):
    generator = np.random.default_rng(1)
    results = [jensen_shannon(generator.normal(size=3000), generator.normal(shift, size=1000)) for _ in range(100)]
    values = [result.value for result in results]
    assert np.mean(values) == pytest.approx(by_quadrature(stats.norm(), stats.norm(shift)), abs=0.002, rel=0.01)
    assert 0.7 < np.mean([result.standard_error for result in results]) / np.std(values) < 3
    assert not results[0].exact


def test_samples_of_labels():
    result = jensen_shannon(["ok"] * 900 + ["error"] * 100, ["ok"] * 500 + ["error"] * 400 + ["new"] * 100)
    assert result.value == pytest.approx(jensenshannon([0.9, 0.1, 0], [0.5, 0.4, 0.1]) ** 2, abs=0.001)


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (named("cauchy"), named("normal"), "'normal'"),
        (named("normal", std=0), named("normal"), "std"),
        (named("normal"), named("uniform", low=2), "high must be above low"),
        (named("normal"), [1.0] * 30, "both"),
        ([1.0] * 30, [1.0], "at least 20"),
    ],
)
def test_bad_input_names_its_cause(before, after, message):
    with pytest.raises(InputError, match=message):
        jensen_shannon(before, after)
