"""Gives one row to each of many streams, as a scrape does, with one call to their monitors.

This is `intake` for a row that needs no thought: a plain number, in order, with no key. Most such rows change only the
head. One that needs more, for an alarm, a full tail or a timer, gets a `Commit`.
"""

import math
import zlib
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from detectors.errors import InputError
from detectors.monitor.findings import Findings
from detectors.monitor.rounds import observe_round
from service.common import times
from service.common.names import MAX_NAME_LENGTH
from service.engine import journal, lifecycle, order, timers
from service.engine.births import Birth
from service.engine.commit import Commit
from service.engine.context import Context
from service.engine.detection import Detection
from service.engine.examine import check_size, record
from service.engine.intake import IngestResult
from service.engine.turn import Turn
from service.storage.streams.head import encode_record
from service.storage.streams.rows import ONE_NUMBER

_EXACT_INTEGERS = 2**53
_LARGEST_THRESHOLD = float(np.finfo(np.float32).max)


class Lane:
    def __init__(self, context: Context, version: str) -> None:
        self._context = context
        self._version = version.encode()
        self._now = times.now()
        self.turns: list[Turn] = []
        self._values: list[float] = []
        self._times: list[int] = []

    async def create(self, turns: list[Turn], births: dict[str, Birth]) -> None:
        """Makes the new streams that begin with one number, so that it can take the lane.

        Monitors are made in a loop of their own, which is several times as quick as between other work.
        """
        context, made = self._context, []
        for turn in turns:
            birth = births.get(turn.stream.name)
            if birth and turn.size == 1 == len(turn.batches) and _is_plain(birth, context):
                detection = Detection(context.runners, birth.settings)
                with suppress(InputError):  # `intake` meets it again, and reports it.
                    await detection.create(1, 0, birth.guesses, birth.first_guess)
                    made.append((turn, birth._replace(detection=detection), detection.for_rounds))
        for turn, birth, monitor in made:
            if monitor:
                stream = turn.stream
                turn.commit = Commit(stream, self._now, turn.allowance)
                await lifecycle.create(context, turn.commit, birth, 1)
                stream.monitor, stream.kept = monitor, stream.history_length(context.settings.history_length)

    def admit(self, turns: list[Turn]) -> list[Turn]:
        """Returns the turns that need `intake`."""
        now, others = self._now, []
        ahead = now + order.SKEW
        for turn in turns:
            stream = turn.stream
            if stream.monitor is None or turn.size != 1 or len(turn.batches) != 1:
                others.append(turn)
                continue
            batch, head = turn.batches[0], stream.head
            value, time, last = batch.values[0], batch.times[0] if batch.times else now, head.last_time or 0
            if type(value) is not float:
                plain = value is None or (type(value) is int and abs(value) < _EXACT_INTEGERS)
                value = math.inf if not plain else math.nan if value is None else float(value)
            gap = time - last
            in_order = gap > 0 or (gap == 0 and not batch.repeats_are_late)
            unusual = (time > ahead or gap >= order.LONG_GAP) and not order.is_routine(head, time, now)
            if not in_order or unusual or batch.key or head.strays or math.isinf(value):
                others.append(turn)
                continue
            if batch.times and gap and head.next_index:
                head.step = gap
            self.turns.append(turn)
            self._values.append(value)
            self._times.append(time)
        return others

    async def run(self, complete: Callable[[Commit], None]) -> list[tuple[Turn, Exception]]:
        """Sets each turn's outcome. Returns those that failed."""
        now, version, streams = self._now, self._version, [turn.stream for turn in self.turns]
        found = observe_round(
            [stream.monitor for stream in streams],  # type: ignore[misc]
            [stream.name if len(stream.name) < MAX_NAME_LENGTH else stream.title for stream in streams],
            np.array(self._values),
            np.array(self._times),
            [stream.head.ledger for stream in streams],
        )
        failed: list[tuple[Turn, Exception]] = [(self.turns[row], error) for row, error in found.refused.items()]
        special = found.findings.keys() | found.readings.keys() | found.refused.keys()
        pack, checksum, note_gap = ONE_NUMBER.pack, zlib.crc32, timers.note_gap
        rows = zip(
            self.turns,
            self._values,
            self._times,
            found.statistics.tolist(),
            found.thresholds.tolist(),
            found.warmup_remaining.tolist(),
            found.missing.tolist(),
            strict=True,
        )
        for row, (turn, value, time, statistic, threshold, warmup, missing) in enumerate(rows):
            stream = turn.stream
            head = stream.head
            reading = head.reading
            # The catalog shows whether it is warming up, and an incident that began in a mute is announced after it.
            needs_more = (
                row in special
                or len(head.newest) >= journal.NEWEST_BYTES
                or now >= stream.timer_holds_until
                or (not warmup) != (not reading.warmup_remaining)
                or head.silent
                or head.ledger.incidents.told == "muted"
            )
            if needs_more and row in found.refused:
                continue
            if stream.version:  # A new stream has its commit already.
                turn.commit = Commit(stream, now, turn.allowance) if needs_more else None
            commit = turn.commit

            encoded = pack(time, statistic, min(threshold, _LARGEST_THRESHOLD), value)
            head.newest += encoded
            stream.lineage = head.lineage = checksum(encoded[-8:], head.lineage)
            stream.position = head.next_index = index = head.next_index + 1
            if index - head.first_index > stream.kept:
                head.first_index = index - stream.kept
            head.last_value, head.last_time = value, time
            reading.statistic, reading.threshold, reading.warmup_remaining = statistic, threshold, warmup
            result = IngestResult(stream.name, 1, +missing, 0, index, "warming_up" if warmup else "watching", [])
            turn.outcomes = (result,)
            if commit is None:
                note_gap(head, now)
                if not missing:
                    head.last_read = now
                turn.record = encode_record(version, head)
                continue
            try:
                if row in special:
                    head.reading = found.readings.get(row, reading)
                await self._do_more(turn, commit, found.findings.get(row), result)
                complete(commit)
            except Exception as error:
                failed.append((turn, error))
        return failed

    async def _do_more(self, turn: Turn, commit: Commit, found: Findings | None, result: IngestResult) -> None:
        stream = commit.stream
        head = stream.head
        assert stream.detection is not None
        if found or head.ledger.incidents.told == "muted":
            found, notify = found or Findings.joined([]), turn.batches[0].notify
            check_size(commit, found)
            result.alarms = await record(self._context, commit, found, [head.last_time], lambda _: notify)
            stream.detection.refresh()
            head.reading = stream.detection.reading
        timers.note_arrival(commit, [head.last_time], not result.missing)
        journal.tend(commit, True)
        result.state = head.state
        commit.changed, commit.counts = True, (1, result.missing, 0, len(result.alarms))


def _is_plain(birth: Birth, context: Context) -> bool:
    return birth.settings.width in (None, 1) and context.runners.is_quick(birth.settings, 0)
