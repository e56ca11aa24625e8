"""Numbers that stand for a missing value, such as -999: those that the file declares, and those plain to see."""

import re

import numpy as np
from numpy.typing import NDArray

from service.files.table import Reading, listed

_DECLARES = re.compile(r"missing|fill.?value|no.?data|not available|invalid|fehlwert|fehlkennung|manquant", re.I)
_NUMBER = re.compile(r"(?<![\w.:/-])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w:/-])", re.I)
_NINES = [float("9" * whole + tail) for whole in range(3, 10) for tail in ("", ".9", ".99", ".999")]
# Those of well logs, Campbell's loggers, 16-bit converters, climate models and netCDF.
_CODES = [*_NINES, *(-nines for nines in _NINES), -999.25, -6999, -7999, -8888, -32768, -32767, 1e20, -1e20, 9.96921e36]
_SMALL_CODES = [-99, -99.9, -99.99, -9.99]
# As often true readings, unless the table uses larger codes too.
_DOUBTFUL_CODES = [99, 99.9, 99.99, -9, -9.9]


def blank_codes(values: NDArray[np.float64], names: list[str], preamble: str, reading: Reading) -> None:
    """Puts NaN in their place, and says so."""
    if reading.literal or "none" in reading.options.missing:
        return
    declared = _declared(preamble)
    found = [_codes_in(column, declared, _CODES + _SMALL_CODES) for column in values.T]
    if any(abs(code) >= 999 for codes in found for code in codes):
        found = [_codes_in(column, declared, _CODES + _SMALL_CODES + _DOUBTFUL_CODES, True) for column in values.T]
    for code in sorted({code for codes in found for code in codes}):
        columns = [position for position, codes in enumerate(found) if code in codes]
        for position in columns:
            values[values[:, position] == code, position] = np.nan
        why = "as the file declares" if code in declared else "as it lies far from all other values"
        reading.notes.append(
            f"{code:.10g} in {listed(names[position] for position in columns)} was read as missing, {why}. "
            "`missing=none` keeps it."
        )


def _declared(preamble: str) -> list[float]:
    lines = [line.replace("−", "-") for line in preamble.splitlines() if _DECLARES.search(line)]
    # "Missing values: 0" counts them.
    return [code for line in lines for code in map(float, _NUMBER.findall(line)) if code < 0 or code >= 99]


def _recurring_floor(column: np.ndarray) -> list[float]:
    """A device's own code, such as -127 or -200: a whole number far below noisy readings, that comes and goes."""
    lowest = np.fmin.reduce(column, initial=0)
    if lowest > -99 or lowest % 1:
        return []
    rest, returns = column[column > lowest], (np.diff((column == lowest).astype(int), prepend=0) == 1).sum()
    return [lowest] if returns > 1 and len(np.unique(rest)) > 5 and rest.min() - lowest > 3 * np.ptp(rest) else []


def _codes_in(column: np.ndarray, declared: list[float], usual: list[float], has_codes: bool = False) -> list[float]:
    usual = usual + _recurring_floor(column)
    is_code = np.isin(column, declared + usual)
    if not is_code.any():
        return []
    codes, counts = np.unique(column[is_code], return_counts=True)
    rest = column[~is_code & ~np.isnan(column)]
    if not len(rest):
        return [code for code in codes.tolist() if code in declared or code <= -9.99 or has_codes]
    low, high = np.quantile(rest, [0.01, 0.99])
    found = []
    for code, count in zip(codes.tolist(), counts, strict=True):
        gap = max(rest.min() - code, code - rest.max())
        is_apart = gap > max(high - low, 0.1 * abs(code)) or (code <= -99 and rest.min() >= 0)
        # One reading of 999 may be the very spike that the user is looking for.
        is_plain = is_apart and (code <= -999 or count > 1 or has_codes)
        if is_plain or (code in declared and (gap > 0 or code in usual)):
            found.append(code)
    return found
