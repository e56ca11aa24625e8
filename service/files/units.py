"""Units in cells. Dashboards and brokers change them from row to row: 900 ms, then 1.2 s."""

import re
from fractions import Fraction

_MULTIPLES = {
    word: Fraction(1000**power)
    for power, words in enumerate(("k K Tsd", "M Mil Mio mn", "B G Bil Mrd bn", "T Tri"), 1)
    for word in words.split()
}
_SECONDS = {"ns": Fraction(1, 10**9), "ms": Fraction(1, 1000)} | {
    word: Fraction(seconds)
    for seconds, words in (
        ("1/1000000", "µs μs us"),
        (1, "s sec secs"),
        (60, "m min mins"),
        (3600, "h hour hours"),
        (86_400, "d day days"),
        (604_800, "week weeks"),
    )
    for word in words.split()
}
_PREFIXES = (
    {prefix: Fraction(1000) ** power for power, prefix in enumerate(("n", "µ", "m", "", "k", "M", "G", "T", "P"), -3)}
    | {"μ": Fraction(1, 10**6), "u": Fraction(1, 10**6), "c": Fraction(1, 100), "h": Fraction(100), "K": Fraction(1000)}
    | {f"{prefix}i": Fraction(1024**power) for power, prefix in enumerate("KMGTP", 1)}
)
_BASES = "B b bit B/s b/s bit/s bps p/s W Wh VA var V A Ah Hz Pa bar J g m L l Ω".split()  # noqa: SIM905
_FAMILIES = [_SECONDS, *({prefix + base: size for prefix, size in _PREFIXES.items()} for base in _BASES)]
_COUNTED = re.compile(r"vol|cap|count", re.I)


def scales(units: list[str], column: str, has_bare_numbers: bool) -> tuple[dict[str, Fraction], str] | None:
    """The factor for each unit, and the unit that they lead to: the first, or none for K and M."""
    measures = {unit.rpartition(" ")[2] for unit in units}
    if len(measures) == 1 and any(" " in unit for unit in units):  # 950 req/s, then 1.2K req/s
        return {unit: _MULTIPLES.get(unit.rpartition(" ")[0], Fraction(1)) for unit in units}, measures.pop()
    # Alone, K may be kelvins and B bytes.
    is_clear = len(units) > 1 or has_bare_numbers or units[0] not in "KBGT" or _COUNTED.search(column)
    if is_clear and set(units) <= _MULTIPLES.keys():
        return {unit: _MULTIPLES[unit] for unit in units}, ""
    family = next((family for family in _FAMILIES if set(units) <= family.keys()), None)
    if family is None or len(units) == 1 or has_bare_numbers:
        return None
    return {unit: family[unit] / family[units[0]] for unit in units}, units[0]
