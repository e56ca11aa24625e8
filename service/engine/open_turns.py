"""The turns that a round has yet to end or to hand on, so that a fault in the round leaves no request waiting."""

from collections.abc import Callable

import numpy as np

from service.engine.lane import Column
from service.engine.turn import Turn


class OpenTurns:
    def __init__(self, turns: list[Turn]) -> None:
        self._turns = {id(turn): turn for turn in turns}
        self._of_rows: Callable[[], list[Turn]] = list

    def watching(self, column: Column) -> Column:
        """The same column, whose rows count as open until they are confirmed."""
        is_open = np.ones(len(column.rows.seats), np.bool_)

        def turn(row: int) -> Turn:
            is_open[row], made = False, column.turn(row)
            self._turns[id(made)] = made
            return made

        def confirm(rows: np.ndarray, results: np.ndarray) -> None:
            is_open[rows] = False
            column.confirm(rows, results)

        self._of_rows = lambda: list(map(column.turn, is_open.nonzero()[0].tolist()))
        return Column(column.rows, turn, confirm)

    def closing(self, turns: list[Turn]) -> list[Turn]:
        for turn in turns:
            self._turns.pop(id(turn), None)
        return turns

    def remaining(self) -> list[Turn]:
        return [*self._turns.values(), *self._of_rows()]
