"""`python -m detectors.monitor.precompile` compiles the kernels that most streams use, ahead of need."""

from detectors.monitor.monitor import warm_up
from detectors.online.registry import create

if __name__ == "__main__":
    warm_up()
    create({"method": "categorical"}).update(["a", "b"] * 100 + ["c"] * 100)
