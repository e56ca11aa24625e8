"""Default segmentation of the Turing Change Point Dataset, beside ruptures' binary segmentation."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import ruptures

from benchmarks.detection.segmentation_scores import cover, f1
from detectors.offline.segmentation import segment


def binary_segmentation(values: np.ndarray) -> list[int]:
    standard = np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
    return ruptures.Binseg("l2", jump=1).fit(standard).predict(pen=3 * np.log(len(values)))[:-1]


def series(folder: Path) -> Iterator[tuple[str, np.ndarray, list[list[int]]]]:
    for name, annotators in sorted(json.loads((folder / "annotations.json").read_text()).items()):
        if (path := folder / f"{name}.json").exists():
            columns = [column["raw"] for column in json.loads(path.read_text())["series"]]
            yield name, np.array(columns, dtype=float).T, list(annotators.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds tcpd/")
    print("| Series | Family | Changes | Cover | F1 | ruptures cover | ruptures F1 | No change cover | No change F1 |")
    print("|---" * 9 + "|")
    table = []
    for name, values, annotations in series(parser.parse_args().data / "tcpd"):
        result = segment(values)
        answers = result.change_points, binary_segmentation(values), []
        table.append([s for found in answers for s in (cover(annotations, found, len(values)), f1(annotations, found))])
        scores = " | ".join(f"{score:.3f}" for score in table[-1])
        print(f"| {name} | {result.family} | {len(result.change_points)} | {scores} |")
    print(f"| mean of {len(table)} | | | " + " | ".join(f"{score:.3f}" for score in np.mean(table, axis=0)) + " |")


if __name__ == "__main__":
    main()
