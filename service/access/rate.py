from collections.abc import Hashable

MOST_CLIENTS = 10_000


class RateLimiter:
    """A token bucket for each client that holds one second's requests, kept as the time at which it is full again."""

    def __init__(self, per_second: float) -> None:
        self._cost = 1 / per_second
        self._slack = max(1 - self._cost, 0) + 1e-9
        self._full_at: dict[Hashable, float] = {}

    def wait(self, client: Hashable, now: float) -> float:
        """Take one request and return 0, or return the seconds until one would be taken."""
        full_at = self._full_at.get(client)
        if full_at is None and len(self._full_at) >= MOST_CLIENTS:
            self._forget_the_quietest()
        if full_at is None or full_at < now:
            full_at = now
        elif full_at - now > self._slack:
            return full_at - now - self._slack
        self._full_at[client] = full_at + self._cost
        return 0.0

    def _forget_the_quietest(self) -> None:
        self._full_at = dict(sorted(self._full_at.items(), key=lambda item: item[1])[MOST_CLIENTS // 2 :])
