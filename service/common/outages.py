"""The errors that mean "not now": the same request may succeed later."""

from redis import exceptions

# What a command raises when Redis is down, full, loading, read-only or failing over.
UNAVAILABLE = (exceptions.RedisError, exceptions.RedisClusterException)


class DiskFull(exceptions.OutOfMemoryError):
    """Redis refuses a write for want of disk space. As when its memory is full, it still reads and deletes."""


class NotReplicated(exceptions.RedisError):
    """A write reached the primary, but not as many replicas as `wait_replicas` asks for."""
