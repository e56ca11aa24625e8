"""`driftwire detect`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from detectors.errors import InputError
from service.cli import terminal
from service.cli.flags import AsJson, DataFile, DetectorFlags, PlotFile, command
from service.files.options import ReadOptions

if TYPE_CHECKING:
    from detectors import Alarm, Detector
    from service.files.series import Series


@command
def detect(
    file: DataFile, flags: DetectorFlags, reading: ReadOptions, as_json: AsJson = False, plot: PlotFile = None
) -> None:
    """Run a file through an online detector, without a server, and print the alarms."""
    import numpy as np

    from service.cli import source

    if plot:
        from service.cli import plots

        plots.check_target(plot)
    series = source.load(file, reading)
    detector = _create(source.with_method_for(series, flags.given()), series)
    name = series.columns[0] if len(series.columns) == 1 else source.title_of(file)
    dates_only = source.has_dates_only(series)
    alarms, statistics = [], []
    step = int(np.clip(0.1 / detector.tick_cost, 10, 100_000))
    with terminal.progress_bar("Detecting") as show_progress:
        for start in range(0, len(series), step):
            stop = start + step
            values = source.plain_values(series, start, stop) if detector.takes_labels else series.values[start:stop]
            raised, trace = detector.trace(values)
            statistics.append(trace)
            for alarm in raised:
                alarms.append(_as_in_the_api(alarm, name, series))
                if not as_json:
                    terminal.print_alarm(alarms[-1], series.times is not None, dates_only)
            show_progress(stop / len(series))

    outcome = f"{terminal.alarm_count(alarms)} in {terminal.counted(len(series), 'row')}"
    if as_json:
        terminal.print_json({"alarms": alarms, "detector": detector.options, "source": source.described(series)})
    else:
        terminal.say(f"{outcome}.", bold=True)
    if detector.warmup_remaining and not alarms:
        terminal.warn(
            f"The file ends during the warm-up, {terminal.counted(detector.warmup_remaining, 'row')} before watching "
            "starts. Lower --warmup, or use `driftwire segment`, which suits short series."
        )
    if plot:
        caption = f"{outcome} · method {detector.method}"
        figure = plots.alarm_figure(series, alarms, np.concatenate(statistics), detector.threshold)
        plots.save(figure, source.title_of(file), caption, plot)


def _create(options: dict[str, Any], series: "Series") -> "Detector":
    import detectors

    detector = detectors.create(_in_observations(options, series), len(series.columns))
    if detector.pending_simulation:
        terminal.note("Simulating the threshold for these options. This can take a minute.")
    return detector


def _in_observations(options: dict[str, Any], series: "Series") -> dict[str, Any]:
    """The options with durations turned into numbers of rows, as the service does for a stream."""
    import numpy as np

    from service.durations import check_duration
    from service.streams.durations import has_durations, library_options, period_is_duration

    if not has_durations(options):
        return options
    if series.times is None or series.times[0] == series.times[-1]:
        raise InputError("The file has no times, so give --arl and --period as numbers of rows.")
    if "false_alarm_every" in options and options.keys() & {"arl", "threshold"}:
        raise InputError("Give only one of --false-alarm-every, --arl and --threshold.")
    for name in ("false_alarm_every", "period") if period_is_duration(options) else ("false_alarm_every",):
        try:
            check_duration(options.get(name, "1s"))
        except ValueError as error:
            raise InputError(f"--{name.replace('_', '-')}: {error}") from None
    # False alarms are counted against all the time that passes, pauses too. A cycle goes by the regular step.
    gaps = np.diff(series.times) / 1e6
    by_mean, by_step = (library_options(options, float(gap)) for gap in (gaps.mean(), np.median(gaps[gaps > 0])))
    return by_mean | ({"period": by_step["period"]} if "period" in options else {})


def _as_in_the_api(alarm: "Alarm", name: str, series: "Series") -> dict[str, Any]:
    from service.alarms.summary import summarize

    return asdict(alarm) | {
        "time": series.time_at(alarm.index),
        "change_time": series.time_at(alarm.change_index),
        "summary": summarize(name, alarm, series.columns),
    }
