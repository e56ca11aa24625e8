"""Make detectors/online/thresholds/table.json, the shipped curves of threshold against run length.

    python -m benchmarks.detection.threshold_table [METHOD ...]

Curves of the methods not named are kept. Run it after any change to a statistic or to the preprocessing.
"""

import argparse
import json
import re
from pathlib import Path
from typing import Any

from detectors.online import thresholds
from detectors.online.methods.categorical import TABLED_WIDTH
from detectors.online.registry import METHODS, create, simulate_curve
from detectors.online.state import REVISION

TABLE = Path(thresholds.__file__).with_name("table.json")
PLAIN = ("standardize", "none")
ANY_DIMENSIONS = ("auto", "cusum", "categorical")


def configurations(method: str) -> list[tuple[dict[str, Any], int, float]]:
    """Options, dimensions, and the share of the time budget. The defaults in one dimension get the most."""
    found: list[tuple[dict[str, Any], int, float]] = [({}, 1, 1.0)]
    if method == "categorical":
        found += [
            ({"preprocess": "none"}, 1, 0.25),
            ({}, TABLED_WIDTH, 1.0),
            ({"preprocess": "none"}, TABLED_WIDTH, 0.25),
        ]
    else:
        found += [({"preprocess": kind}, 1, 0.25) for kind in PLAIN]
    if method not in ANY_DIMENSIONS:
        found += [({}, dimensions, 0.25) for dimensions in (2, 3, 4)]
    if method == "falcon":
        found += [({}, 8, 0.5), ({"basis": "legendre"}, 1, 0.25), ({"basis": "linear"}, 1, 0.25)]
        found += [({"score": "after"}, 1, 0.25), *(({"degree": degree}, 1, 0.25) for degree in (1, 3, 4))]
    return [({"method": method, **options}, dimensions, share) for options, dimensions, share in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(METHODS))
    parser.add_argument("--seconds", type=float, default=60.0, help="roughly the time for a method's defaults")
    parser.add_argument("--matching", default="", help="only the curves whose name matches this regular expression")
    arguments = parser.parse_args()
    listed = {
        create(options, dimensions)._null_key(): (options, dimensions, share)
        for method in arguments.methods
        for options, dimensions, share in configurations(method)
    }
    for name, (options, dimensions, share) in listed.items():
        if re.search(arguments.matching, name):
            curve = simulate_curve(options, dimensions, share * arguments.seconds)
            print(f"{name}: {thresholds.threshold_for(curve, 10_000):.3f} at arl 10,000", flush=True)
            table = json.loads(TABLE.read_text())["curves"] | {name: curve}
            kept = sorted(key for key in table if key in listed or key.split()[0] not in arguments.methods)
            lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(table[key])}" for key in kept)
            TABLE.write_text(f'{{"revision": {REVISION}, "curves": {{\n{lines}\n}}}}\n')


if __name__ == "__main__":
    main()
