"""How often Python looks for cycles of garbage."""

import gc


def collect_rarely() -> None:
    """Call it first in a process. Streams and requests leave few cycles, so most of a collection is in vain.

    At Python's defaults collections take about an eighth of the time to import or to compile, and each full one stops
    a server with 100,000 streams for two seconds.
    """
    gc.set_threshold(20_000, 10, 100)
