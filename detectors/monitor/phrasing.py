"""An alarm in the words of its stream's type. What a type has no words for gets the general sentence."""

from detectors.monitor.sentences import summarize
from detectors.monitor.settings import MonitorSettings
from detectors.monitor.types import Type, angle, counter, price_alarms
from detectors.monitor.wording import figures, subject
from detectors.online.alarm import Alarm


def sentence(name: str, alarm: Alarm, type: Type, is_timed: bool, settings: MonitorSettings) -> str:
    columns, words = settings.dimension_names, None
    if alarm.kind == "limit":
        words = _limit(alarm, settings.type == "counter", is_timed)
    elif alarm.kind == "spike":
        words = _spike(alarm, type, is_timed)
    elif type != "gauge" and (alarm.dimensions or len(alarm.before.mean) == 1):
        dimension = alarm.dimensions[0] if alarm.dimensions else 0
        if type == "counter":
            words = counter.words(alarm, dimension, is_timed)
        else:
            words = (price_alarms if type == "price" else angle).words(alarm, dimension)
    if words:
        return f"{subject(name, alarm, columns)} {words}"
    if type == "angle":
        alarm = angle.wrapped(alarm)
    return summarize(f"The rate of {name}" if type == "counter" else name, alarm, columns)


def _limit(alarm: Alarm, is_rate: bool, is_timed: bool) -> str:
    unit = f" {counter.unit_for(1.0, is_timed)[1]}" if is_rate else ""
    crossed = "rose above" if alarm.direction == "up" else "fell below"
    return f"{crossed} its limit of {alarm.threshold:,.12g}{unit}, to {figures(alarm.threshold, alarm.statistic)[1]}"


def _spike(alarm: Alarm, type: Type, is_timed: bool) -> str:
    usual, peak = (side.mean[alarm.dimensions[0]] or 0.0 for side in (alarm.before, alarm.after))
    factor, unit = counter.unit_for(max(usual, peak), is_timed) if type == "counter" else (1, "")
    old, new = angle.bearings(usual, peak) if type == "angle" else figures(usual * factor, peak * factor)
    return f"{'spiked' if peak > usual else 'dipped'} from {old} to {new}{unit and ' '}{unit}, and came back"
