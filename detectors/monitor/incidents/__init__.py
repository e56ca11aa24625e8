"""An incident lasts from a stream's first page until its values are back, have settled, or a person closes it."""

from detectors.monitor.incidents.casebook import Casebook
from detectors.monitor.incidents.course import follow
from detectors.monitor.incidents.feedback import excused
from detectors.monitor.incidents.records import Incident, Key, Turn, Watched

__all__ = ["Casebook", "Incident", "Key", "Turn", "Watched", "excused", "follow"]
