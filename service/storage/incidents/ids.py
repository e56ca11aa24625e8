"""An incident's id is that of its first alarm with another prefix, so it sorts by time and names its partition."""

from detectors.monitor.incidents import Key
from service.storage import keys
from service.storage.alarms.ids import alarm_id
from service.storage.streams.head import Head

PATTERN = "^inc_[0-9a-f]{35}$"


def of_alarm(identifier: str) -> str:
    return identifier.replace("alm_", "inc_", 1)


def first_alarm(identifier: str) -> str:
    return identifier.replace("inc_", "alm_", 1) if identifier.startswith("inc_") else ""


def incident_id(key: Key | None, incarnation: str, partition: int) -> str | None:
    return key and of_alarm(alarm_id(key.time or 0, key.index, incarnation, partition))


def open_id(name: str, head: Head) -> str | None:
    incident = head.ledger.incidents.open
    return incident_id(incident.key, head.incarnation, keys.partition_of(name)) if incident else None
