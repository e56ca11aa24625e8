"""Numbers and names in the sentences of types, limits and spikes."""

import math
from collections.abc import Sequence

from detectors.online.alarm import Alarm, Direction


def subject(name: str, alarm: Alarm, columns: Sequence[str] | None) -> str:
    """The stream, and with several dimensions the one that moved most clearly."""
    if len(alarm.before.mean) < 2 or not alarm.dimensions:
        return name
    dimension = alarm.dimensions[0]
    return f"{name}: {columns[dimension] if columns else f'dimension {dimension}'}"


def figures(first: float, second: float) -> tuple[str, str]:
    """To three significant digits, or as many as it takes to tell them apart."""
    size = _magnitude(max(abs(first), abs(second)))
    decimals = max(2 - size, -_magnitude(abs(second - first))) if first != second else 2 - size
    if not -5 <= size < 15:
        return f"{first:.{decimals + size + 1}g}", f"{second:.{decimals + size + 1}g}"
    texts = [f"{number:z,.{max(decimals, 0)}f}" for number in (first, second)]
    while all("." in text and text[-1] in "0." for text in texts):
        texts = [text[:-1] for text in texts]
    return texts[0], texts[1]


def _magnitude(number: float) -> int:
    return math.floor(math.log10(number)) if 0 < number < math.inf else 0


def move(before: float, after: float, unit: str = "") -> str:
    old, new = figures(before, after)
    return f"{'rose' if after > before else 'fell'} from {old}{unit} to {new}{unit}"


def way(before: float, after: float) -> Direction:
    return "up" if after > before else "down"


def placed(numbers: tuple[float | None, ...], dimension: int, number: float | None) -> tuple[float | None, ...]:
    """The numbers, with that dimension's replaced."""
    known = float(number) if number is not None and math.isfinite(number) else None
    return (*numbers[:dimension], known, *numbers[dimension + 1 :])
