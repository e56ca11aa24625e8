"""Default segmentation of the Time Series Segmentation Benchmark, beside ClaSP where claspy is installed.

The benchmark and ClaSP are by Ermshaus, Schäfer and Leser. claspy needs an older numpy and numba than driftwire's, so
it may run in an environment of its own: `--only clasp` does not import driftwire.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.detection.segmentation_scores import cover


def driftwire(values: np.ndarray) -> list[int]:
    from detectors.offline.segmentation import segment

    return segment(values).change_points


def clasp(values: np.ndarray) -> list[int]:
    from claspy.segmentation import BinaryClaSPSegmentation

    return BinaryClaSPSegmentation(n_jobs=1).fit_predict(values).tolist()


METHODS: dict[str, Callable[[np.ndarray], list[int]]] = {"driftwire": driftwire, "clasp": clasp, "none": lambda _: []}


def series(folder: Path) -> Iterator[tuple[str, np.ndarray, list[int]]]:
    for line in (folder / "desc.txt").read_text().split():
        name, _window, *changes = line.split(",")
        if (path := folder / f"{name}.txt").exists():
            yield name, np.loadtxt(path), [int(change) for change in changes if change]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds tssb/")
    parser.add_argument("--only", nargs="+", choices=METHODS)
    arguments = parser.parse_args()
    names = arguments.only or [name for name in METHODS if name != "clasp" or find_spec("claspy")]
    labelled = list(series(arguments.data / "tssb"))
    for name in names:
        METHODS[name](labelled[0][1])  # Compiles.
    print("| Series | " + " | ".join(f"{name}: cover | CPU s" for name in names) + " |")
    print("|---" * (1 + 2 * len(names)) + "|")
    table = []
    for title, values, changes in labelled:
        row = []
        for name in names:
            start = time.process_time()
            row += [cover([changes], METHODS[name](values), len(values)), time.process_time() - start]
        table.append(row)
        print(f"| {title} | " + " | ".join(f"{cell:.3f}" for cell in row) + " |", flush=True)
    print(f"| mean of {len(table)} | " + " | ".join(f"{cell:.3f}" for cell in np.mean(table, axis=0)) + " |")


if __name__ == "__main__":
    main()
