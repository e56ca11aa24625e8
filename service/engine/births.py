"""Works out the settings of new streams from the rules, and from what their series' names and metadata show."""

from typing import NamedTuple

from detectors.monitor.types import Type
from service.engine.batch import Batch
from service.engine.context import Context
from service.storage.streams.definition import StreamSettings
from service.storage.streams.series import MetricType, Series

_COUNTER_ENDINGS = ("_total", "_count", "_sum", "_bucket")
# An exporter shows all that it has, and much of that creeps or steps by a few percent. A summary's quantiles hop.
_SCRAPED_ROUTINE_BELOW, _QUANTILE_ROUTINE_BELOW = 0.25, 1.0


class Birth(NamedTuple):
    settings: StreamSettings
    guesses: bool = False  # whether the monitor tells the type from the values
    first_guess: Type = "gauge"


async def plan(context: Context, names: list[str], batches: list[Batch]) -> list[Birth]:
    """The rules are read afresh, so that one made on any replica holds at once."""
    rules = await context.rules.current()
    types = await context.metric_types.of({batch.series.metric for batch in batches if batch.series})
    return [
        _of_series(rules.settings_for(series), series, types.get(series.metric) or series.type)
        if (series := batch.series)
        else Birth(rules.settings_for(Series(name, {})))
        for name, batch in zip(names, batches, strict=True)
    ]


def without_text(batch: Batch, settings: StreamSettings) -> Batch:
    """Collectors send remarks among their numbers. Only a stream of labels keeps them."""
    if batch.series is None or settings.detector["method"] == "categorical" or str not in map(type, batch.values):
        return batch
    numbers = [position for position, value in enumerate(batch.values) if type(value) is not str]
    times = batch.times and [batch.times[position] for position in numbers]
    return Batch([batch.values[position] for position in numbers], times, batch.series, batch.repeats_are_late)


def _of_series(settings: StreamSettings, series: Series, declared: MetricType | None) -> Birth:
    settings.labels = series.labels | settings.labels
    said = settings.model_fields_set
    if _is_bucket(series) and "direction" not in said:
        settings.direction = "none"  # The histogram's count and sum speak for it.
    if {"job", "instance"} <= series.labels.keys() and "routine_below" not in said:
        settings.routine_below = _QUANTILE_ROUTINE_BELOW if "quantile" in series.labels else _SCRAPED_ROUTINE_BELOW
    # A rule that picks the detector's own way with growing values has said what the type is, too.
    detector = settings.detector
    if settings.type or not settings.takes_numbers or detector.get("preprocess") in ("difference", "log_return"):
        return Birth(settings)
    named = (series.metric or series.name).endswith(_COUNTER_ENDINGS)
    # A name is a first guess, which the values can overturn. Only the default detector's monitor guesses.
    if not declared and detector["method"] == detector["preprocess"] == "auto":
        return Birth(settings, True, "counter" if named else "gauge")
    settings.type = declared or ("counter" if named else None)
    return Birth(settings)


def _is_bucket(series: Series) -> bool:
    """Telegraf's first format for Prometheus metrics has a field for each bound."""
    if "le" in series.labels:
        return series.metric.endswith("_bucket")
    bound = series.metric.replace("\\.", "").rpartition(".")[2]
    return "url" in series.labels and (bound == "+Inf" or bound.isdigit())
