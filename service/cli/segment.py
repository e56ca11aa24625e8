"""`driftwire segment`."""

import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from service.cli import terminal
from service.cli.flags import AsJson, DataFile, PlotFile, command
from service.files.options import ReadOptions

if TYPE_CHECKING:
    from detectors.offline.segmentation import Segment, Segmentation
    from service.files.series import Series

_FAMILIES = "auto, gaussian, gaussian_variance, trend, poisson, negative_binomial, exponential or categorical."
_SHOWN_COLUMNS = 4
_SHOWN_LABELS = 5


@command
def segment(
    file: DataFile,
    reading: ReadOptions,
    family: Annotated[str, typer.Option(help=_FAMILIES)] = "auto",
    segments: Annotated[int | None, typer.Option(help="Cut into exactly this many segments.")] = None,
    max_segments: Annotated[int | None, typer.Option(help="The most segments to consider.")] = None,
    penalty: Annotated[float | None, typer.Option(help="The log-likelihood that a change must gain.")] = None,
    min_length: Annotated[int | None, typer.Option(help="The fewest values in a segment.")] = None,
    as_json: AsJson = False,
    plot: PlotFile = None,
) -> None:
    """Cut a file's series into the segments that explain it best, without a server."""
    import detectors
    from service.cli import source

    if plot:
        from service.cli import plots

        plots.check_target(plot)
    series = source.load(file, reading)
    values: Any = source.plain_values(series, 0, len(series)) if family == "categorical" else series.values
    options: dict[str, Any] = {"family": family, "segments": segments, "penalty": penalty, "min_length": min_length}
    with terminal.progress_bar("Segmenting") as show_progress:
        result = detectors.segment(values, max_segments=max_segments, progress=show_progress, **options)
    result = _with_times(result, series)
    for sentence in _by_name(result.notes, series.columns):
        terminal.note(sentence)

    outcome = f"{terminal.counted(len(result.segments), 'segment')} in {terminal.counted(len(series), 'row')}"
    if as_json:
        terminal.print_json(asdict(result) | {"source": source.described(series)})
    else:
        _print_table(result, series, source.has_dates_only(series))
        changes = ", ".join(map(str, result.change_points))
        terminal.say(f"{outcome}. " + (f"Change points: {changes}." if changes else "No change."), bold=True)
    if plot:
        caption = f"{outcome} · family {result.family}"
        plots.save(plots.segment_figure(series, result), source.title_of(file), caption, plot)


def _with_times(result: "Segmentation", series: "Series") -> "Segmentation":
    at = series.time_at
    return replace(
        result,
        segments=[replace(part, start_time=at(part.start), end_time=at(part.end - 1)) for part in result.segments],
        changes=[
            replace(change, time=at(change.index), earliest_time=at(change.earliest), latest_time=at(change.latest))
            for change in result.changes
        ],
    )


def _by_name(notes: list[str], columns: Sequence[str]) -> list[str]:
    """The library numbers the columns. Name them, and say once what holds for several."""
    subjects: dict[str, list[str]] = {}
    for sentence in notes:
        found = re.fullmatch(r"Column (\d+): (.*)", sentence)
        subjects.setdefault(found[2] if found else sentence, []).extend([columns[int(found[1])]] if found else [])
    return [f"{', '.join(names)}: {sentence}" if names else sentence for sentence, names in subjects.items()]


def _print_table(result: "Segmentation", series: "Series", dates_only: bool) -> None:
    from rich.cells import cell_len

    shown = range(min(len(series.columns), _SHOWN_COLUMNS))
    intervals = ["", *(f"{change.earliest} to {change.latest}" for change in result.changes)]
    columns = [
        ["start", *(str(part.start) for part in result.segments)],
        ["95% interval", *intervals],
        ["rows", *(str(part.end - part.start) for part in result.segments)],
        *([series.columns[i], *(_description(part, i) for part in result.segments)] for i in shown),
    ]
    if series.times is not None:
        columns.insert(0, ["time", *(terminal.short_time(part.start_time, dates_only) for part in result.segments)])
    columns = [[terminal.printable(cell) for cell in column] for column in columns]
    widths = [max(map(cell_len, column)) for column in columns]
    for number, row in enumerate(zip(*columns, strict=True)):
        line = "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        terminal.say(line.rstrip(), bold=number == 0)
    if hidden := len(series.columns) - len(shown):
        terminal.note(f"--json has {terminal.counted(hidden, 'more column')}.")


def _description(part: "Segment", column: int) -> str:
    if part.shares is not None:
        ranked = sorted(part.shares[column].items(), key=lambda pair: -pair[1])[:_SHOWN_LABELS]
        return ", ".join(f"{label} {share:.0%}" for label, share in sorted(ranked))
    mean, std, slope = (numbers[column] if numbers else None for numbers in (part.mean, part.std, part.slope))
    if mean is None:
        return "missing"
    if slope is None:
        return _rounded([mean], std or 0)
    rise = slope * (part.end - part.start - 1) / 2
    return _rounded([mean - rise, mean + rise], std or 0)


def _rounded(levels: Sequence[float], std: float) -> str:
    """A level or the ends of a trend, to the digits that the spread leaves meaningful."""
    if not std:
        return " to ".join(f"{level:z,.10g}" for level in levels)
    exponent = int(f"{std:e}".partition("e")[2])
    style = f"z,.{max(1 - exponent, 0)}f" if -7 < exponent < 12 else ".4g"
    return f"{' to '.join(format(level, style) for level in levels)} ± {std:{style}}"
