"""Can damaged state make `detectors.load`, or a kernel after it, crash, hang or leave its arrays?

    python -m benchmarks.faults.fuzz_load [--rounds 2000] [--seed 1] [METHOD ...]

Accidents are caught by the dump's checksum, so this forges it: each round alters a few numbers in the arrays or one
field of the header. Kernels are compiled afresh with bounds checks, which takes some minutes.
"""

import argparse
import faulthandler
import json
import os
import random
import tempfile
import warnings
import zlib
from collections import Counter
from typing import Any

import numpy as np

HANG_SECONDS = 300
NUMBERS = [-1, 0, 1, 2, 7, 63, 65, 255, 1000, 5000, 2**31 - 1, 2**62, -(2**62), 0.5, 1e300, -1e300, np.inf, np.nan]
FIELDS = [*NUMBERS, None, True, "", "x", [], {}, [[]], [1, "x"], 10**400]


def series(method: str, dimensions: int, length: int, seed: int) -> Any:
    """A cycle with a step, so that most parts of the state are in use."""
    ticks = np.arange(length)[:, None]
    values = np.random.default_rng(seed).normal(size=(length, dimensions)) + 4 * np.sin(ticks * np.pi / 12)
    values += 12 * (ticks > length * 0.6)
    if method == "categorical":
        values = np.abs(values).astype(int)
        return values[:, 0].tolist() if dimensions == 1 else values
    return values


def with_altered_arrays(detector: Any, chance: random.Random) -> tuple[bytes, str]:
    name, array = chance.choice([pair for pair in detector._arrays().items() if pair[1].size])
    if array.dtype.names:
        field = chance.choice(array.dtype.names)
        name, array = f"{name}.{field}", array[field]
    used = np.flatnonzero(array)
    for _ in range(chance.choice([1, 1, 3])):
        place = chance.choice(used) if len(used) and chance.random() < 0.7 else chance.randrange(array.size)
        array.flat[place] = np.array(chance.choice(NUMBERS)).astype(array.dtype)
    return detector.dump(), name


def with_altered_header(dump: bytes, chance: random.Random) -> tuple[bytes, str]:
    from detectors.online import state

    header, payload = state.decode(dump)
    parent, key = header, chance.choice(list(header))
    name = key
    while parent[key] and isinstance(parent[key], dict | list) and chance.random() < 0.8:
        parent = parent[key]
        key = chance.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        name += f".{key}" * isinstance(key, str)
    parent[key] = chance.choice(FIELDS)
    text = json.dumps(header).encode()
    body = text + bytes(payload)
    return state.PREFIX.pack(state.MAGIC, state.FORMAT, len(text), zlib.crc32(body)) + body, name


def fuzz(method: str, rounds: int, chance: random.Random) -> Counter[str]:
    import detectors

    dumps = []
    for dimensions, length in ((1, 30), (1, 700), (2, 700)):
        detector = detectors.create({"method": method, "threshold": 12}, dimensions)
        detector.update(series(method, dimensions, length, 0))
        dumps.append(detector.dump())
    outcomes: Counter[str] = Counter()
    for _ in range(rounds):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        dump = chance.choice(dumps)
        if chance.random() < 0.8:
            forged, place = with_altered_arrays(detectors.load(dump), chance)
        else:
            forged, place = with_altered_header(dump, chance)
        try:
            detector = detectors.load(forged)
            if not detector.pending_simulation:
                detector.update(series(method, detector.dimensions, 40 if method == "neural" else 400, 1))
                detector.dump()
            outcomes["ran"] += 1
        except detectors.StateError:
            outcomes["refused"] += 1
        except Exception as error:
            outcomes[f"{type(error).__name__} after altering `{place}`"] += 1
    faulthandler.cancel_dump_traceback_later()
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD")
    parser.add_argument("--rounds", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    faulthandler.enable()
    warnings.simplefilter("ignore", RuntimeWarning)
    failures = []
    with tempfile.TemporaryDirectory() as cache:
        # Before numba is imported. Its cache does not tell checked code from unchecked.
        os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": cache}
        from detectors.online.registry import METHODS

        print("| Method | Refused | Ran | Failed |\n|---|--:|--:|--:|")
        for method in options.methods or METHODS:
            outcomes = fuzz(method, options.rounds, random.Random(options.seed))
            refused, ran = outcomes.pop("refused", 0), outcomes.pop("ran", 0)
            print(f"| `{method}` | {refused:,} | {ran:,} | {outcomes.total():,} |", flush=True)
            failures += [f"- `{method}`: {outcome}, {count} times" for outcome, count in outcomes.most_common()]
    print("", *failures, sep="\n")
    raise SystemExit(bool(failures))


if __name__ == "__main__":
    main()
