"""Installs the least version of each dependency that pyproject.toml allows, and runs tests there: `make floors`.

Arguments go to pytest, in place of the tests below, which between them use every dependency.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
TOOLS = [
    "aiosmtpd",
    "hypothesis",
    "influxdb-client",
    "openpyxl",
    "opentelemetry-exporter-otlp-proto-http",
    "opentelemetry-sdk",
    "pandas",
    "playwright",
    "pytest-timeout",
    "pytest-xdist",
]
TESTS = [
    *(f"tests/service/{name}" for name in ("test_serve.py", "cli", "common", "files", "metrics", "storage")),
    *(f"tests/service/ingest/test_{name}.py" for name in ("mqtt", "otlp", "remote_write", "socket")),
    "tests/service/dashboard/test_reference.py",
    *(f"tests/service/webhooks/test_{name}.py" for name in ("apprise", "delivery")),
]


def floors():
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [re.sub(r">=([\d.]+)[^;]*", r"==\1", requirement, count=1) for requirement in requirements]


def main():
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = [f"{folder}/bin/python", "-m"]
        install = [*python, "pip", "install", "--quiet", "--no-compile", ROOT, *floors(), *TOOLS]
        tests = [*python, "pytest", "--quiet", *(sys.argv[1:] or TESTS)]
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        # The tests' servers do not wait for a compilation.
        for command in (install, [*python, "service.precompile"], tests):
            if status := subprocess.call(command, cwd=ROOT, env=environment):
                sys.exit(status)


if __name__ == "__main__":
    main()
