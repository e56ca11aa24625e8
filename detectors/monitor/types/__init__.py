"""What a stream measures. Each type turns values into what the detector watches, and its alarms back into words."""

from typing import Literal

Type = Literal["gauge", "counter", "price", "angle"]
