"""`driftwire detect`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from detectors.errors import InputError
from service.cli import terminal
from service.cli.flags import AsJson, DataFile, DetectorFlags, PlotFile, command
from service.files.options import ReadOptions

if TYPE_CHECKING:
    from detectors.monitor.findings import Notice
    from detectors.monitor.monitor import Monitor
    from service.files.series import Series


@command
def detect(
    file: DataFile, flags: DetectorFlags, reading: ReadOptions, as_json: AsJson = False, plot: PlotFile = None
) -> None:
    """Run a file through an online detector, without a server, and print the alarms."""
    import numpy as np

    from detectors.monitor.policy import Ledger
    from service.cli import source

    if plot:
        from service.cli import plots

        plots.check_target(plot)
    series = source.load(file, reading)
    monitor = _monitor(source.with_method_for(series, flags.given()), series)
    detector = monitor.detector
    name = series.columns[0] if len(series.columns) == 1 else source.title_of(file)
    dates_only = source.has_dates_only(series)
    alarms, statistics = [], []
    values = source.plain_values(series, 0, len(series)) if detector.takes_labels else series.values
    with terminal.progress_bar("Detecting") as show_progress:
        for findings in monitor.observe_slowly(name, values, series.times, Ledger()):
            statistics.append(findings.statistics)
            for notice in findings.notices:
                alarms.append(_as_in_the_api(notice, series))
                if not as_json:
                    terminal.print_alarm(alarms[-1], series.times is not None, dates_only)
            show_progress(monitor.next_index / len(series))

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


def _monitor(options: dict[str, Any], series: "Series") -> "Monitor":
    from detectors.monitor.monitor import Monitor
    from detectors.monitor.pace import has_durations
    from detectors.monitor.settings import MonitorSettings, checked_detector

    if has_durations(options) and (series.times is None or series.times[0] == series.times[-1]):
        raise InputError("The file has no times, so give --arl and --period as numbers of rows.")
    if "false_alarm_every" in options and options.keys() & {"arl", "threshold"}:
        raise InputError("Give only one of --false-alarm-every, --arl and --threshold.")
    try:
        detector = checked_detector(options)
    except InputError as error:
        named = error.field in ("false_alarm_every", "period") and not str(error).startswith(error.field)
        raise InputError(f"--{str(error.field).replace('_', '-')}: {error}") if named else error from None
    settings = MonitorSettings.model_construct(detector=detector, dimension_names=list(series.columns))
    monitor = Monitor.create(settings, len(series.columns))
    if monitor.reading.pending:
        terminal.note("Simulating the threshold for these options. This can take a minute.")
    return monitor


def _as_in_the_api(notice: "Notice", series: "Series") -> dict[str, Any]:
    alarm = notice.alarm
    times = {"time": series.time_at(alarm.index), "change_time": series.time_at(alarm.change_index)}
    return asdict(alarm) | times | {"summary": notice.summary}
