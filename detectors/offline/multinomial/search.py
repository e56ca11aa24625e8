"""The multinomial test with binary segmentation (section 5 of the paper)."""

import itertools
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from detectors.checks import Alpha, Progress, Seed, as_labels, as_numbers, checked, has_labels
from detectors.errors import InputError
from detectors.offline.multinomial.results import MultinomialResult, MultinomialSegment, MultinomialStep, Statistic

_MAX_CATEGORIES = 1000
_MAX_TOTAL = 1e15
_MAX_SIMULATIONS = 1_000_000


@checked
def multinomial_test(
    counts: Any,
    *,
    lambda_: Annotated[
        float, Field(alias="lambda", description="Cressie–Read λ: 0 is the likelihood ratio, 1 Pearson's χ².")
    ] = 0.0,
    statistic: Annotated[Statistic, Field(description="W weighs the middle more; G and G_prime the ends.")] = "W",
    alpha: Alpha = 0.05,
    method: Annotated[
        Literal["auto", "asymptotic", "simulated"],
        Field(description="How p-values are found. auto simulates where the limit law would reject too often."),
    ] = "auto",
    simulations: Annotated[
        int | None,
        Field(ge=19, le=_MAX_SIMULATIONS, description="The most tables for a step: 1,999, or more for a small alpha."),
    ] = None,
    seed: Seed = 0,
    progress: Progress | None = None,
) -> MultinomialResult:
    """Test whether the shares of the categories change along `counts`, and find where.

    `counts` has a row for each section and a column for each category. A list of labels is one row for each label.

    >>> multinomial_test([[30, 10], [28, 12], [31, 9], [11, 29], [9, 31]]).change_points
    (3,)
    """
    # scipy.stats takes most of a second to import, and the service reads this signature as it starts.
    from detectors.offline.multinomial.step import SplitTest

    table, categories = _read_counts(counts)
    simulations = simulations or min(max(1999, round(20 / alpha) - 1), _MAX_SIMULATIONS)
    if method == "simulated" and alpha * (simulations + 1) < 1:
        raise InputError(f"alpha {alpha:g} needs at least {np.ceil(1 / alpha) - 1:.0f} simulations", "simulations")
    if statistic == "G" and method == "asymptotic" and len(table) <= 3:
        raise InputError("G is not defined on three rows or fewer; use W or a simulated p-value", "statistic")
    test = SplitTest(lambda_, statistic, alpha, method, simulations, np.random.default_rng(seed))

    steps: list[MultinomialStep] = []
    pending, settled = [(0, len(table))], 0

    def report(fraction: float) -> None:
        if progress:
            progress((settled + fraction * (end - start) / 2) / len(table))

    while pending:
        start, end = pending.pop()
        step = test.run(table, start, end, report)
        if step:
            steps.append(step)
        if step and step.significant:
            pending += [(step.change_index, end), (start, step.change_index)]
        else:
            settled += end - start
        report(0)

    change_points = tuple(sorted(step.change_index for step in steps if step.significant))
    segments = tuple(_segment(table, *span) for span in itertools.pairwise((0, *change_points, len(table))))
    return MultinomialResult(
        statistic=steps[0].statistic if steps else 0.0,
        p_value=steps[0].p_value if steps else 1.0,
        change_index=steps[0].change_index if steps else None,
        method=steps[0].method if steps else "asymptotic",
        change_points=change_points,
        segments=segments,
        steps=tuple(steps),
        categories=categories,
        warnings=tuple(_warnings(table, steps, segments, lambda_, alpha * (simulations + 1) < 1)),
    )


def _read_counts(counts: Any) -> tuple[np.ndarray, tuple[str, ...] | None]:
    categories = None
    if has_labels(counts):
        labels = as_labels(counts, "counts")
        columns = {label: column for column, label in enumerate(sorted({x for x in labels if x is not None}))}
        _check_width(len(columns))
        # The last row of the identity's extension is all zeros, and stands for a missing label.
        table = np.eye(len(columns) + 1, len(columns))[[-1 if label is None else columns[label] for label in labels]]
        categories = tuple(columns)
    else:
        table = as_numbers(counts, "counts")
        if len(table) >= 2 and (table.ndim == 1 or table.shape[1] < 2):
            raise InputError("counts needs rows with a count for each of at least 2 categories, or labels", "counts")
    if len(table) < 2:
        raise InputError(f"counts needs at least 2 rows; it has {len(table)}", "counts")
    _check_width(table.shape[1])
    table[np.isnan(table).all(axis=1)] = 0
    wrong = np.argwhere(~((table >= 0) & (table == np.floor(table))))
    if len(wrong):
        place = f"counts[{wrong[0][0]}][{wrong[0][1]}]"
        raise InputError(f"{place} is not a count: it must be a whole number, 0 or more", place)
    if not 0 < table.sum() <= _MAX_TOTAL:
        raise InputError(f"the counts add up to {table.sum():g}; their sum must be from 1 to {_MAX_TOTAL:g}", "counts")
    return table, categories


def _check_width(categories: int) -> None:
    if categories > _MAX_CATEGORIES:
        raise InputError(f"counts has {categories} categories; the most is {_MAX_CATEGORIES}", "counts")


def _segment(table: np.ndarray, start: int, end: int) -> MultinomialSegment:
    totals = table[start:end].sum(axis=0)
    return MultinomialSegment(start, end, tuple(map(int, totals)), tuple((totals / totals.sum()).tolist()))


def _warnings(
    table: np.ndarray,
    steps: list[MultinomialStep],
    segments: tuple[MultinomialSegment, ...],
    lam: float,
    too_few_simulations: bool,
) -> list[str]:
    if not steps:
        return ["There is nothing to compare: the counts lie in one row or in one category, or are too few."]
    warnings = []
    if steps[0].statistic is None:
        warnings.append("The statistic is not defined on so little data; the simulated p-value is valid all the same.")
    if too_few_simulations and any(step.method == "simulated" for step in steps):
        warnings.append("The simulated p-values cannot be as small as alpha; raise simulations.")
    used = table[table.any(axis=1)][:, table.any(axis=0)]
    if lam <= -1 and not used.all():
        warnings.append("With lambda −1 or less an empty cell would make the statistic infinite; it counts as half.")
    if (dispersion := _overdispersion(table, segments)) is not None:
        warnings.append(
            f"Within segments the rows vary {dispersion:.1f} times as much as multinomial counts would, "
            "so the p-values are too small and some changes may be noise."
        )
    return warnings


def _overdispersion(table: np.ndarray, segments: tuple[MultinomialSegment, ...]) -> float | None:
    """Pearson's χ² over its degrees of freedom within the segments, if it is clearly above 1."""
    pearson = freedom = 0.0
    for segment in segments:
        rows = table[segment.start : segment.end]
        rows = rows[rows.any(axis=1)][:, rows.any(axis=0)]
        expected = np.outer(rows.sum(axis=1), rows.sum(axis=0) / rows.sum())
        pearson += ((rows - expected) ** 2 / expected).sum()
        freedom += (rows.shape[0] - 1) * (rows.shape[1] - 1)
    return float(pearson / freedom) if freedom and pearson > max(1.5 * freedom, freedom + 6 * freedom**0.5) else None
