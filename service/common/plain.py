"""Lets msgspec encode what the statistics hand over."""

from typing import Any

import numpy as np


def plain_number(value: Any) -> Any:
    """An `enc_hook`. A numpy scalar passes for a float everywhere else, and must not fail a commit."""
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"{type(value).__name__} cannot be encoded")
