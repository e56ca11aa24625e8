"""The copies of streams that a process keeps between their turns.

Scrapes bring streams in a fixed order, in which the one that was used longest ago is the next to be needed. So a full
cache keeps what it has, and gives a place only to a stream that comes clearly more often than its holder.
"""

from collections import OrderedDict

from service.common import times
from service.common.machine import memory_bytes
from service.engine.seats import Seats
from service.engine.stream import Stream
from service.settings import Settings

_SHARE_OF_MEMORY = 1 / 3
_OVERHEAD_BYTES = 16_384  # The tail, the head, the settings and the objects around the monitor's arrays.
_LABEL_BYTES = 120
_MUCH_LONGER = 2
_PROBES = 2


def size_in_cache(monitor_bytes: int, labels: dict[str, str]) -> int:
    return monitor_bytes + _OVERHEAD_BYTES + _LABEL_BYTES * len(labels) + sum(map(len, labels.values()))


class Cache:
    def __init__(self, settings: Settings, seats: Seats) -> None:
        self._seats = seats
        share = int(memory_bytes() * _SHARE_OF_MEMORY / settings.workers)
        self._most_bytes = share if settings.cache_bytes is None else settings.cache_bytes
        self.bytes = 0
        self.streams: dict[str, Stream] = {}  # with those that are in use
        self._holders: OrderedDict[str, Stream] = OrderedDict()

    def add(self, name: str) -> Stream:
        stream = self.streams[name] = Stream(name)
        return stream

    def release(self, stream: Stream) -> None:
        """Of a stream that has become idle, and may have another size than before."""
        size = 0
        if stream.detection is not None:
            long_tail = stream.head.tail_bytes if stream.head.reading.pending else 0
            size = size_in_cache(stream.detection.size + long_tail, stream.settings.labels)
        growth = size - stream.cached_bytes
        if size and (growth <= 0 or self._make_room(growth, stream)):
            self.bytes += growth
            stream.cached_bytes = size
            self._holders[stream.name] = stream
        else:
            self._drop(stream)

    def _make_room(self, size: int, newcomer: Stream) -> bool:
        now, spared = times.now(), 0
        while self.bytes + size > self._most_bytes:
            if not self._holders or newcomer.away is None or spared == _PROBES:
                return False
            holder = next(iter(self._holders.values()))
            idle = holder.waiting is None and holder is not newcomer
            if idle and now - self._seats.last_seen(holder) > _MUCH_LONGER * newcomer.away:
                self._drop(holder)
            else:
                self._holders.move_to_end(holder.name)
                spared += 1
        return True

    def _drop(self, stream: Stream) -> None:
        self._seats.vacate(stream)
        self.bytes -= stream.cached_bytes
        self._holders.pop(stream.name, None)
        del self.streams[stream.name]
