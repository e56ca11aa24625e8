"""From labels of any number and length to a bounded set of cells."""

import math
import zlib
from typing import Any

import numpy as np

from detectors.checks import from_frame
from detectors.errors import InputError
from detectors.online.methods.categorical.tally import CELLS
from detectors.online.state import require

LONGEST = 100  # Characters that are kept of a label.
MISSING = -1
OTHER = "(other)"


def _checksum(label: str) -> int:
    return zlib.crc32(label.encode(errors="surrogatepass"))


def _shortened(label: str) -> str:
    return label if len(label) <= LONGEST else f"{label[: LONGEST - 9]}…{_checksum(label):08x}"


def _as_label(value: Any, position: int) -> str | None:
    if value is None or isinstance(value, str):
        return value if value is None else str(value)
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating) and math.isnan(value):
        return None
    whole = isinstance(value, int | np.integer) or (isinstance(value, float | np.floating) and value.is_integer())
    if whole and abs(int(value)) < 10**LONGEST:
        return str(int(value))
    shown = "a number this large" if whole else repr(value)[:40]
    raise InputError(f"values[{position}] is not a label ({shown}): use text or a whole number", f"values[{position}]")


def as_labels(values: Any) -> list[Any]:
    """Each value as text, or None where it is missing. The number 200 and the text "200" are one label."""
    if hasattr(values, "columns"):
        values = from_frame(values)
    if isinstance(values, np.ndarray):
        values = (values[:, 0] if values.shape[1:] == (1,) else values).tolist()
    if isinstance(values, str | bytes | dict) or not np.iterable(values):
        values = [values]
    values = list(values)
    kinds = set(map(type, values))
    if kinds <= {str, type(None)}:
        return values
    if kinds <= {str, int, float, type(None)}:
        try:
            names = {value: _as_label(value, 0) for value in set(values)}
            return [names[value] for value in values]
        except InputError:
            pass  # Found again below, with its position.
    return [_as_label(value, position) for position, value in enumerate(values)]


class Labels:
    """The first CELLS labels get a cell each, and their number as a code.

    A later one is a guest: its code is a hash, and it shares the cell `code % CELLS`. So no label ever moves, and the
    cells' shares are as steady as the labels' own, however many there are.
    """

    def __init__(self, names: Any = (), guests: Any = ()) -> None:
        self.names: list[str] = list(names)
        self.guests: dict[int, str] = dict(guests)  # Each cell's latest, to name it in an alarm.
        self._codes: dict[str | None, int] = {None: MISSING} | {name: code for code, name in enumerate(self.names)}

    def copy(self) -> "Labels":
        return Labels(self.names, self.guests)

    def check(self) -> None:
        texts = [*self.names, *self.guests.values()]
        require(all(isinstance(text, str) and len(text) <= LONGEST for text in texts), "labels")
        require(len(self._codes) - 1 == len(self.names) <= CELLS, "labels")
        require(all(cell in range(CELLS) for cell in self.guests), "labels")

    def encode(self, labels: list[str | None]) -> np.ndarray:
        codes = self._codes
        return np.array([codes[label] if label in codes else self._place(label) for label in labels], np.int64)

    def _place(self, label: Any) -> int:
        label = _shortened(label)
        if label not in self._codes and len(self.names) < CELLS:
            self._codes[label] = len(self.names)
            self.names.append(label)
        if label in self._codes:
            return self._codes[label]
        code = self._guest_code(label)
        self.guests[code % CELLS] = label
        return code

    @staticmethod
    def _guest_code(label: str) -> int:
        return CELLS + _checksum(label) % (2**16 - CELLS - 1)  # An odd modulus mixes the CRC's bits.

    def name(self, code: int) -> str:
        if code < len(self.names):
            return self.names[code]
        guest = self.guests.get(code % CELLS)
        return guest if guest is not None and self._guest_code(guest) == code else OTHER
