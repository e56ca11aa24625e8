"""The scripts that read and write streams."""

from importlib.resources import files


def lua(*names: str) -> str:
    return "".join((files(__name__) / f"{name}.lua").read_text() for name in names)
