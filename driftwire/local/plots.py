"""Pictures of a series with its alarms or its segments."""

import io
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from detectors.errors import InputError
from driftwire.records import Alarm
from driftwire.text import printable
from service.files.series import Series

if TYPE_CHECKING:
    from detectors.offline.segmentation import Segmentation

_INK, _MUTED, _DATA, _ACCENT, _FIT = "#1f2937", "#6b7280", "#3b74a8", "#c2410c", "#111827"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_LABEL_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"]
_MOST_PANELS = 8
_SHARE_POINTS = 80
# For ticks of years, months, days, hours, minutes and seconds.
_DATE_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y, UTC", "%d %b %Y, UTC", "%d %b %Y %H:%M, UTC"],
}
_STYLE = {
    "text.parse_math": False,  # a column may be called "$ in, $ out"
    "text.usetex": False,
    "font.size": 10,
    "text.color": _INK,
    "axes.edgecolor": "#d1d5db",
    "axes.labelcolor": _MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.xmargin": 0.005,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "grid.color": "#eceef1",
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "ytick.left": False,
    "legend.frameon": False,
    "agg.path.chunksize": 10_000,
}


class _Picture(Figure):
    """Shows itself in a notebook, which otherwise needs pyplot."""

    remark = ""

    @matplotlib.rc_context(_STYLE)
    def _repr_png_(self) -> bytes:
        self.savefig(saved := io.BytesIO(), format="png", dpi=90)
        return saved.getvalue()


def check_target(path: Path) -> None:
    """Fail before the work, not after it."""
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"A plot needs a name that ends in .png, .svg or .pdf, not {path.name!r}.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for the plot.")


@matplotlib.rc_context(_STYLE)
def alarm_figure(series: Series, alarms: Sequence[Alarm], statistics: np.ndarray, thresholds: np.ndarray) -> Figure:
    x = _positions(series)
    moved = Counter(dimension for alarm in alarms for dimension in alarm.dimensions)
    figure, panels, (score,) = _panels(series, x, [dimension for dimension, _ in moved.most_common()], extra=1)
    score.set_title("statistic", color=_MUTED)
    score.plot(x, statistics, color=_MUTED, linewidth=0.6)
    key = []
    if (known := thresholds[np.isfinite(thresholds)]).any():
        key += score.plot(x, thresholds, color=_INK, linewidth=0.9, linestyle="--", label="threshold")
        score.set_ylim(0, 1.6 * np.quantile(known, 0.9))
    for routine, colour, line, name in ((True, _MUTED, ":", "routine alarm"), (False, _ACCENT, "-", "alarm")):
        chosen = [alarm for alarm in alarms if alarm.routine == routine]
        for column, axes in panels.items():
            here = [alarm for alarm in chosen if column in alarm.dimensions or not alarm.dimensions]
            here = chosen if len(series.columns) == 1 else here
            _mark(axes, x, [(a.change_index, a.index, a.index) for a in here], colour, line)
        if chosen:
            key.insert(0, Line2D([], [], color=colour, linestyle=line, label=name))
    if alarms:
        key.insert(-1, Patch(color=_ACCENT, alpha=0.18, linewidth=0, label="since the change began"))
    _legend(figure, key)
    return figure


@matplotlib.rc_context(_STYLE)
def segment_figure(series: Series, result: "Segmentation") -> Figure:
    x = _positions(series)
    effects = np.array([[abs(effect or 0) for effect in change.effect] for change in result.changes])
    figure, panels, _ = _panels(series, x, np.argsort(-effects.sum(axis=0)).tolist() if len(effects) else [], extra=0)
    colours = _label_colours(series.values) if isinstance(series.values, list) else {}
    for column, axes in panels.items():
        _mark(axes, x, [(change.earliest, change.latest, change.index) for change in result.changes], _ACCENT, "-")
        for part in result.segments:
            for name, colour in colours.items():
                share = part.shares[column].get(name, 0) if part.shares else np.nan
                axes.plot(x[[part.start, part.end - 1]], [share, share], color=colour, linewidth=2.5)
            if part.mean is None or (mean := part.mean[column]) is None:
                continue
            rows = np.unique(np.linspace(part.start, part.end - 1, 100).astype(int))
            slope = (part.slope[column] if part.slope else None) or 0
            level = mean + slope * (rows - (part.start + part.end - 1) / 2)
            std = (part.std[column] if part.std else None) or 0
            axes.fill_between(x[rows], level - std, level + std, color=_FIT, alpha=0.13, linewidth=0, zorder=3)
            axes.plot(x[rows], level, color=_FIT, linewidth=1.5, zorder=4)
    key: list[Any] = []
    if result.changes:
        key.append(Line2D([], [], color=_ACCENT, label="change"))
        key.append(Patch(color=_ACCENT, alpha=0.18, linewidth=0, label="95% interval"))
    if result.segments[0].mean is not None:
        key.append(Line2D([], [], color=_FIT, linewidth=1.5, label="fit"))
        key.append(Patch(color=_FIT, alpha=0.13, linewidth=0, label="± 1 standard deviation"))
    _legend(figure, key)
    return figure


@matplotlib.rc_context(_STYLE)
def finished(figure: Figure, title: str, caption: str, path: Path | None) -> Figure:
    """With its title, and saved if there is a path."""
    height = figure.get_figheight()
    figure.text(0.012, 1 - 0.15 / height, _shortened(title), fontsize=14, fontweight="bold", va="top")
    figure.text(0.012, 1 - 0.43 / height, caption + getattr(figure, "remark", ""), color=_MUTED, va="top")
    if path is None:
        return figure
    check_target(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    return figure


def _positions(series: Series) -> Any:
    if series.times is None or series.times[0] == series.times[-1]:
        return np.arange(len(series))
    return series.times.astype("datetime64[us]")


def _panels(series: Series, x: Any, priority: list[int], extra: int) -> tuple[Figure, dict[int, Any], list[Any]]:
    """A panel for each column, those in `priority` first if there are too many, and `extra` low ones below."""
    columns = sorted(list(dict.fromkeys([*priority, *range(len(series.columns))]))[:_MOST_PANELS])
    heights = [max(3.4 / len(columns), 1.3)] * len(columns) + [1.1] * extra
    height = sum(heights) + 1.4
    below_title = ConstrainedLayoutEngine(rect=(0.006, 0.05 / height, 0.985, 1 - 0.8 / height))
    figure = _Picture(figsize=(12, height), layout=below_title)
    if len(columns) < len(series.columns):
        figure.remark = f" · the {len(columns)} of {len(series.columns)} columns that changed most"
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for column, panel in zip(columns, axes, strict=False):
        panel.set_title(_shortened(series.columns[column]))
        panel.yaxis.set_major_locator(MaxNLocator(8 if len(columns) == 1 else 4, steps=[1, 2, 5, 10]))
        if isinstance(series.values, list):
            _draw_shares(panel, x, series.values)
        else:
            width = np.interp(len(x), [200, 2000], [1.4, 0.6])
            seen = ~np.isnan(series.values[:, column])
            panel.plot(x[seen], series.values[seen, column], color=_DATA, linewidth=width)
    if x.dtype.kind == "M":
        locator = AutoDateLocator(maxticks=12)
        axes[-1].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, **_DATE_FORMATS))
        axes[-1].set_xlim(x[0], x[-1])
    else:
        axes[-1].xaxis.set(major_locator=MaxNLocator(integer=True), major_formatter=StrMethodFormatter("{x:,.0f}"))
        axes[-1].set_xlabel("index")
    return figure, dict(zip(columns, axes, strict=False)), list(axes[len(columns) :])


def _draw_shares(axes: Any, x: Any, labels: list[str | None]) -> None:
    """Labels cannot be drawn one by one, so draw the share of the commonest in stretches of the series."""
    edges = np.linspace(0, len(labels), int(np.clip(len(labels) // 20, 2, _SHARE_POINTS)) + 1).astype(int)
    counts = [Counter(labels[start:stop]) for start, stop in pairwise(edges)]
    middles = x[(edges[:-1] + edges[1:]) // 2]
    colours = _label_colours(labels)
    for name, colour in colours.items():
        shares = [count[name] / observed if (observed := count.total() - count[None]) else np.nan for count in counts]
        axes.plot(middles, shares, color=colour, linewidth=1, alpha=0.6)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:.0%}"))
    lines = [Line2D([], [], color=colour, linewidth=2.5) for colour in colours.values()]
    axes.legend(lines, [_shortened(name, 20) for name in colours], loc="upper left", bbox_to_anchor=(1, 1))


def _label_colours(labels: list[str | None]) -> dict[str, str]:
    commonest = Counter(label for label in labels if label is not None).most_common(len(_LABEL_COLOURS))
    return dict(zip(sorted(label for label, _ in commonest), _LABEL_COLOURS, strict=False))


def _mark(axes: Any, x: Any, marks: list[tuple[int, int, int]], colour: str, line: str) -> None:
    """For each (first, last, at): a band over the rows from first to last, and a line."""
    if not marks:
        return
    first, last, at = (axes.convert_xunits(x[list(rows)]) for rows in zip(*marks, strict=True))
    full_height = axes.get_xaxis_transform()
    bands = list(zip(first, last - first, strict=True))
    axes.broken_barh(bands, (0, 1), transform=full_height, color=colour, alpha=0.18, linewidth=0)
    width = np.interp(len(marks), [5, 40], [1.1, 0.5])
    axes.vlines(at, 0, 1, transform=full_height, color=colour, linestyle=line, linewidth=width, zorder=2.5)


def _legend(figure: Figure, key: list[Any]) -> None:
    if key:
        top = 1 - 0.3 / figure.get_figheight()
        figure.legend(handles=key, loc="upper right", bbox_to_anchor=(0.995, top), ncols=len(key), handlelength=1.6)


def _shortened(text: str, most: int = 70) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"
