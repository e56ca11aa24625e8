"""Gives one row to each of many streams, as a scrape does, with one call to their monitors.

This is `intake` for a row that needs no thought: a plain number, in order, with no key. Most such rows change only the
stream's progress, and are never more than entries in columns. One that needs more gets a turn: with a `Commit` for an
alarm, a full tail or a timer, or else for `intake`.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

import numpy as np

from detectors.monitor.findings import Findings
from service.common import times
from service.common.instruments import count_batch
from service.engine import journal, timers
from service.engine.batch import UNTIMED
from service.engine.commit import Commit
from service.engine.context import Context
from service.engine.examine import check_size, record
from service.engine.intake import IngestResult
from service.engine.seat_kernels import DECLINED, RESULT, TAKEN
from service.engine.seats import Rows, Seats
from service.engine.store import Closed, Store
from service.engine.turn import Turn

_EXACT_INTEGERS = 2**53
_ROWS_AT_ONCE = 256  # Between looks at the clock: the detectors of a fleet all review their cycles in the same scrape.


class Column(NamedTuple):
    rows: Rows
    turn: Callable[[int], Turn]  # of a row that needs one
    confirm: Callable[[np.ndarray, np.ndarray], None]  # takes the positions of the others, and their results


def column_of(
    turns: list[Turn], seats: Seats, settle: Callable[[list[Turn]], None]
) -> tuple[Column | None, list[Turn]]:
    """Of the turns that bring one number to a stream with a seat. Also returns the others."""
    plain, others, rows = [], [], []
    for turn in turns:
        stream, batches = turn.stream, turn.batches
        if turn.size == 1 == len(batches) and not (batch := batches[0]).key:
            value = batch.values[0]
            if type(value) is not float:
                is_exact = type(value) is int and abs(value) < _EXACT_INTEGERS
                value = float(value) if is_exact else math.nan if value is None else math.inf
            if not math.isinf(value) and (seat := stream.seat or seats.offer(stream)):
                plain.append(turn)
                rows.append((seat, value, batch.times[0] if batch.times else UNTIMED, batch.repeats_are_late))
                continue
        others.append(turn)

    def confirm(positions: np.ndarray, results: np.ndarray) -> None:
        done = [plain[position] for position in positions.tolist()]
        for turn, result in zip(done, results.tolist(), strict=True):
            _answer(turn, result)
        settle(done)

    if not plain:
        return None, others
    return Column(Rows(*map(np.array, zip(*rows, strict=True))), plain.__getitem__, confirm), others


class Lane:
    """One column's way. `complete` adds to a commit what follows from any change."""

    def __init__(
        self, context: Context, store: Store, seats: Seats, column: Column, complete: Callable[[Commit], None]
    ) -> None:
        self._context, self._store, self._seats = context, store, seats
        self._column, self._complete = column, complete
        self._results = np.zeros(len(column.rows.seats), RESULT)
        self._sent: list[tuple[np.ndarray, int, asyncio.Future[list[Any]]]] = []
        self.changed: list[Turn] = []  # with their outcomes and commits
        self.declined: list[Turn] = []
        self.failed: list[tuple[Turn, Exception]] = []

    async def run(self, breathe: Callable[[], Awaitable[None]]) -> None:
        """Takes the rows, and sends off those that need nothing more."""
        rows, fates = self._column.rows, self._results["fate"]
        for first in range(0, len(fates), _ROWS_AT_ONCE):
            block, now = slice(first, first + _ROWS_AT_ONCE), times.now()
            try:
                findings = self._seats.take(Rows(*(column[block] for column in rows)), now, self._results[block])
            except Exception as error:
                fates[block] = DECLINED
                self.failed += ((self._column.turn(row), error) for row in range(len(fates))[block])
                continue
            for row in (fates[block] != TAKEN).nonzero()[0].tolist():
                await self._give_turn(first + row, findings.get(row), now)
                await breathe()
            await breathe()
        self._send((fates == TAKEN).nonzero()[0])

    def _send(self, taken: np.ndarray) -> None:
        for positions, packed in self._seats.pack(self._column.rows.seats[taken], self._store.new_version()):
            self._sent.append((taken[positions], packed.records, self._store.send_rows(packed)))

    async def confirm(self) -> None:
        """Waits for the rows that were sent off."""
        stored = self._results["fate"] == TAKEN
        while self._sent:
            sent, self._sent, again = self._sent, [], []
            for rows, records, answer in sent:
                for position, error in await self._store.refused_rows(answer, records, len(rows)):
                    if isinstance(error, Closed):
                        again.append(rows.item(position))
                    else:
                        stored[rows[position]] = False
                        self.failed.append((self._column.turn(rows.item(position)), error))
            if again:
                self._seats.leave_sheets(self._column.rows.seats[again])
                self._send(np.array(again))
        results = self._results[stored]
        count_batch(len(results), int(np.count_nonzero(results["missing"])), 0, 0)
        self._column.confirm(stored.nonzero()[0], results)

    async def _give_turn(self, row: int, found: Findings | None, now: int) -> None:
        turn, result = self._column.turn(row), self._results[row].item()
        if result[0] == DECLINED:
            return self.declined.append(turn)
        try:
            await self._do_more(turn, _answer(turn, result), found, now)
            self.changed.append(turn)
        except Exception as error:
            self.failed.append((turn, error))

    async def _do_more(self, turn: Turn, result: IngestResult, found: Findings | None, now: int) -> None:
        stream = turn.stream
        head, detection = stream.head, stream.detection
        assert detection is not None
        commit = turn.commit = Commit(stream, now, turn.allowance)
        self._seats.vacate(stream)
        if found:
            if found.turns:  # Its incident had moved on before the commit could note how the stream was listed.
                commit.listed = None
            check_size(commit, found)
            notify = turn.batches[0].notify
            result.alarms = await record(self._context, commit, found, [head.last_time], lambda _: notify)
            detection.refresh()
            head.reading = detection.reading
        timers.note_arrival(commit, [head.last_time], not result.missing)
        journal.tend(commit, True)
        result.state = head.state
        commit.changed, commit.counts = True, (1, result.missing, 0, len(result.alarms))
        self._complete(commit)


def _answer(turn: Turn, result: tuple[int, ...]) -> IngestResult:
    _, next_index, missing, warmup_remaining = result
    answer = IngestResult(
        turn.stream.name, 1, missing, 0, next_index, "warming_up" if warmup_remaining else "watching", []
    )
    turn.outcomes = (answer,)
    return answer
