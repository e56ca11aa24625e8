"""What a start reads from its surroundings, and says while it waits."""

import subprocess
import sys

import numba
import psutil
import pytest

from service.common.compiling import telling_of_compilation
from service.common.machine import memory_bytes
from service.settings.config_file import ConfigError, read_config

RULE = '[[rules]]\nstreams = "Süd-*"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_file_is_read_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "config").write_text(RULE, encoding, newline="\r\n")
    assert read_config(tmp_path / "config")["rules"] == [{"streams": "Süd-*"}]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_other_encodings_are_refused_with_the_remedy(tmp_path, encoding):
    (tmp_path / "config").write_text(RULE, encoding)
    with pytest.raises(ConfigError, match="Save it as UTF-8"):
        read_config(tmp_path / "config")


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "3000"}, 3000),
        ("0::/", {"memory.max": "2000"}, 2000),
        ("5:cpu:/a\n4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": "1000"}, 1000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, psutil.virtual_memory().total),
    ],
)
def test_memory_is_the_least_of_the_machine_and_its_control_groups(tmp_path, groups, limits, expected):
    files = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_bytes(tmp_path) == expected


def test_only_a_start_that_compiles_says_so():
    def double(number):
        return 2 * number

    double.__module__ = "detectors.example"
    kernel, first, second = numba.njit(double), [], []
    for said in (first, second):
        with telling_of_compilation(said.append):
            kernel(1)
    assert "first start only" in first[0]
    assert first[-1].startswith("Compiled: 1 kernels in ")
    assert second == []


def test_a_start_imports_none_of_the_slow_libraries():
    program = "import sys, service.server; print(*sys.modules)"
    imported = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {"scipy.stats", "scipy.optimize", "polars", "matplotlib", "torch", "apprise"}.isdisjoint(imported)


AFTER_A_START = """
import gc
import numpy as np
from numba.core.dispatcher import Dispatcher
from benchmarks.detection.processes import CHANGES, MESSY_CHANGE_FREE
from detectors import create
from service.precompile import warm_up

def loaded():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

series = [process(np.random.default_rng(0), 7000) for process in (CHANGES | MESSY_CHANGE_FREE).values()]
warm_up()
before = loaded()
assert sum(len(create({"arl": 1000}).update(values)) for values in series) > 50
print(*{name for name, _ in loaded() - before})
"""


def test_a_start_leaves_no_kernel_of_the_default_detector_to_compile_on_the_event_loop():
    result = subprocess.run([sys.executable, "-c", AFTER_A_START], capture_output=True, text=True)
    assert (result.returncode, result.stdout.split()) == (0, []), result.stderr
