"""Reads what earlier formats stored. A stream is written in the present format by its next commit."""

import msgspec


def head_of_format_1(data: bytes) -> bytes:
    """The ledger's fields lay apart, and the pace was in the head."""
    *start, suppressed, last_time, notable_time, open_alarm, _, pace, unannounced = msgspec.msgpack.decode(data)
    reading = start[3]
    reading.append(pace and pace[2])  # The run length in use.
    return msgspec.msgpack.encode([*start, [last_time, notable_time, suppressed], open_alarm, unannounced])


def is_bare_detector(snapshot: bytes) -> bool:
    """Format 1 kept the detector's dump in place of the monitor's. Such a stream is rebuilt from its history."""
    return snapshot.startswith(b"DWDT")
