"""`python -m detectors.online.precompile` compiles the kernels of the methods that most streams use, ahead of need."""

from detectors.online.registry import create, warm_up

if __name__ == "__main__":
    warm_up()
    create({"method": "categorical"}).update(["a", "b"] * 100 + ["c"] * 100)
