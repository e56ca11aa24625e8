"""Make detectors/online/thresholds.json, the shipped curves of threshold against run length.

    python -m benchmarks.threshold_table [METHOD ...]

Curves of the methods not named are kept. Run it after any change to a statistic or to the preprocessing.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from detectors.online import thresholds
from detectors.online.categorical import TABLED_WIDTH
from detectors.online.registry import METHODS, create

TABLE = Path(thresholds.__file__).with_suffix(".json")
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
        found += [({"score": "before"}, 1, 0.25), *(({"degree": degree}, 1, 0.25) for degree in (1, 3, 4))]
    return [({"method": method, **options}, dimensions, share) for options, dimensions, share in found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(METHODS))
    parser.add_argument("--seconds", type=float, default=60.0, help="roughly the time for a method's defaults")
    arguments = parser.parse_args()
    for method in arguments.methods:
        curves = {}
        for options, dimensions, share in configurations(method):
            name = create(options, dimensions)._null_key()
            curves[name] = thresholds.simulate(options, dimensions, share * arguments.seconds)
            print(f"{name}: {thresholds.threshold_for(curves[name], 10_000):.3f} at arl 10,000", flush=True)
        kept = {name: curve for name, curve in json.loads(TABLE.read_text()).items() if name.split()[0] != method}
        lines = [f"{json.dumps(name)}: {json.dumps(curve)}" for name, curve in sorted((kept | curves).items())]
        TABLE.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
