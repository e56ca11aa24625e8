"""The names of things in Redis. They are the stored format: changing one loses users' data.

Every key of a partition carries the same hash tag, and carries it first, so that one script can touch a stream, its
alarms and the outbox on a Cluster, and braces in a stream's name cannot move a key to another slot.
"""

import zlib

PREFIX = "driftwire:"
PARTITIONS = 64
OUTBOX_CHANNEL = f"{PREFIX}outbox"


def partition_of(stream: str) -> int:
    return zlib.crc32(stream.encode()) % PARTITIONS


def in_partition(partition: int, name: str) -> str:
    return f"{PREFIX}{{{partition}}}:{name}"


def outbox(partition: int) -> str:
    """A Redis stream of the events that are committed and not yet handed on."""
    return in_partition(partition, "outbox")
