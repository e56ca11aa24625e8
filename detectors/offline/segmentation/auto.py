"""Chooses how to model a column: pulls in outliers, takes out a cycle, and weighs levels against rhythm."""

import math
from dataclasses import replace

import numpy as np

from detectors.offline.segmentation import families, levels, noise, outliers, rhythm
from detectors.offline.segmentation.autoregressive import Autoregressive
from detectors.offline.segmentation.cost import Progress, part_of
from detectors.offline.segmentation.cycle import MANY_REPEATS, PRECISION, Cycle, find_cycle
from detectors.offline.segmentation.model import Model, says
from detectors.offline.segmentation.moments import Floats
from detectors.offline.segmentation.pilot import Fit, Pilot
from detectors.offline.segmentation.rhythm import Rhythm
from detectors.offline.segmentation.series import Column

# A shorter excursion is an outlier.
SHORTEST_SEGMENT = 4
# Noise that is correlated more than this may be the cycle itself.
PLAIN_INFLATION = 5


def chosen_model(column: Column, times: Floats, min_length: int | None, progress: Progress) -> Model:
    if column.labels:
        return Model(families.Categorical(column.values), 1, notes=[says("categorical", "the values are labels")])
    present = ~np.isnan(column.values)
    whole = bool(present.all())
    observed, when = (column.values, times) if whole else (column.values[present], times[present])

    def in_rows(values: Floats) -> Floats:
        if whole:
            return values
        rows = column.values.copy()
        rows[present] = values
        return rows

    tamed, shortest, notes = _tamed(observed, when, min_length, part_of(progress, 0.0, 0.1))
    if np.ptp(tamed) <= (error := noise.rounding_error(noise.excerpt(tamed))):
        constant = says("gaussian", "the values are constant")
        return Model(families.Gaussian(in_rows(tamed), error), 1, notes=[constant, *notes])

    cycle = find_cycle(tamed, when, part_of(progress, 0.1, 0.3))
    fitting = part_of(progress, 0.3 if cycle else 0.1, 0.9)
    described, level_notes = observed, notes
    if cycle:
        left = cycle.removed_from(observed)
        searched, its_shortest, its_notes = _tamed(_blurred(left, tamed), when, min_length, lambda _: None)
        pilot = Pilot(searched, when, its_shortest, fitting)
        fit = levels.best_fit(pilot, searched, even_noise=cycle.unevenness == 1)
        if _steps_do_better(tamed, when, shortest, cycle, fit):
            cycle = None
        else:
            described, shortest, level_notes = left, its_shortest, its_notes
    if not cycle:
        pilot = Pilot(tamed, when, shortest, fitting)
        fit = levels.best_fit(pilot, observed, even_noise=True)

    if (beat := _rhythm(pilot, fit, tamed, cycle)) and (min_length or len(tamed)) >= beat.shortest:
        cost = Autoregressive(in_rows(beat.values), beat.order, beat.resolution, robust=True)
        cost.weight = 1 / beat.inflation
        return Model(cost, beat.shortest, beat.caution, beat.changes + 1, [says(cost.family, beat.reason), *notes])
    if fit.wanders:
        model = levels.wandering_model(fit, in_rows(pilot.values), tamed, times, shortest)
    elif fit.family == "categorical":
        return levels.steady_model(fit, column.values, times, shortest)
    else:
        fit = replace(fit, inflation=fit.inflation * (cycle.unevenness if cycle else 1))
        model = levels.steady_model(fit, in_rows(pilot.values), times, shortest)
    if cycle:
        return replace(model, notes=[*model.notes, cycle.note, *level_notes], described=in_rows(described))
    return replace(model, notes=[*model.notes, *level_notes])


def _tamed(values: Floats, times: Floats, min_length: int | None, progress: Progress) -> tuple[Floats, int, list[str]]:
    """The values without outliers, the shortest segment, and what to say of it."""
    if len(values) < levels.LEAST_ROWS_FOR_SHAPE:
        return values, min_length or 2, []
    shortest = min_length or SHORTEST_SEGMENT
    tamed = outliers.tame(values, times, min(shortest, SHORTEST_SEGMENT), progress)
    if not min_length and (last := outliers.final_run(values, shortest)):
        tamed[-last:], shortest = values[-last:], last
    if levels.are_counts(values):
        np.ceil(tamed, out=tamed)
    # The tails of ordinary noise are trimmed a little too, which is not worth a note.
    sample, moved = noise.excerpt(tamed), tamed != values
    count = np.count_nonzero(np.abs(tamed[moved] - values[moved]) > 2 * np.abs(np.diff(sample)).sum() / len(sample))
    return tamed, shortest, [f"Outliers pulled in for the search: {count}."] if count else []


def _blurred(left: Floats, cyclic: Floats) -> Floats:
    """With white noise as large as the profile's own error, which would pass for changes if nothing else is left."""
    spread = np.ptp(np.quantile(noise.excerpt(cyclic), [0.1, 0.9]))
    return left + np.random.default_rng(0).normal(0, PRECISION * min(spread, np.std(cyclic - left)), len(left))


def _steps_do_better(values: Floats, times: Floats, shortest: int, cycle: Cycle, with_cycle: Fit) -> bool:
    """A few steps that happen to be evenly spaced can pass for a cycle."""
    if len(values) > MANY_REPEATS * cycle.period:
        return False
    steps = Pilot(values, times, shortest, lambda _: None).best("gaussian")
    is_plain = steps.changes > 0 and steps.inflation < PLAIN_INFLATION and not steps.wanders
    return is_plain and steps.score < with_cycle.score + cycle.parameters * math.log(len(values)) / 2


def _rhythm(pilot: Pilot, fit: Fit, values: Floats, cycle: Cycle | None) -> Rhythm | None:
    """An autoregression, if it tells of changes that the fit leaves out, or the fit only cuts up an oscillation."""
    if len(values) < rhythm.LEAST_ROWS or fit.noiseless or fit.family == "categorical":
        return None
    oscillates = rhythm.oscillates(values)
    if fit.wanders and not oscillates:
        return None if cycle else rhythm.changing_volatility(values)
    rest = rhythm.best_rhythm(pilot.residuals(fit), oscillates)
    left_out = rest.changes and rhythm.is_correlated(rest) and rhythm.shows_in_ranks(rest, oscillates)
    explained = cycle and fit.inflation < PLAIN_INFLATION
    cut_up = oscillates and (fit.wanders or (fit.changes and not explained))
    if not left_out and not cut_up:
        return None
    best = rhythm.best_rhythm(values, oscillates)
    simpler = cut_up and best.score < fit.score and (fit.wanders or best.changes < fit.changes)
    return best if ((left_out and best.changes) or simpler) and rhythm.is_correlated(best) else None
