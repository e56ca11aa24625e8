"""A detector that a release dumped must load in every later one.

`python -m tests.detectors.online.test_format` adds the dumps that the present format's fixture lacks. Those that it
has are never written again.
"""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import detectors
from detectors.online.registry import METHODS
from detectors.online.state import FORMAT

DUMPED_AT, CHANGE_AT = 130, 330


def fixture(version):
    return Path(__file__).with_name(f"dumps-{version}.zip")


def values(method):
    rng = np.random.default_rng(0)
    if method == "categorical":
        return [*rng.choice(list("abc"), CHANGE_AT).tolist(), *["d"] * 50]
    return (rng.normal(size=CHANGE_AT + 50) + np.repeat([0, 8], [CHANGE_AT, 50])).round(2)


def dumps():
    for version in range(1, FORMAT + 1):
        if fixture(version).exists():
            with zipfile.ZipFile(fixture(version)) as archive:
                yield from (
                    pytest.param(name, archive.read(name), id=f"{name}-{version}") for name in archive.namelist()
                )


@pytest.mark.parametrize(("method", "dump"), list(dumps()))
def test_a_dump_loads_and_goes_on(method, dump):
    detector = detectors.load(dump)
    assert (detector.method, detector.next_index, detector.warmup_remaining) == (method, DUMPED_AT, 0)
    assert [alarm.change_index for alarm in detector.update(values(method)[DUMPED_AT:])] == [CHANGE_AT]


def test_the_fixture_has_every_method():
    with zipfile.ZipFile(fixture(FORMAT)) as archive:
        assert set(archive.namelist()) == set(METHODS)


if __name__ == "__main__":
    with zipfile.ZipFile(fixture(FORMAT), "a", zipfile.ZIP_DEFLATED) as archive:
        for method in sorted(set(METHODS) - set(archive.namelist())):
            detector = detectors.create({"method": method})
            detector.update(values(method)[:DUMPED_AT])
            archive.writestr(method, detector.dump())
