"""What the client raises."""


class ServiceError(Exception):
    """The service refused a request, or stayed away.

    `status` is the HTTP status, or None if no answer came. `field` names the part of the request at fault. `taken`
    counts the observations that are safely stored, of a `send` that needed several requests.
    """

    def __init__(self, message: str, status: int | None = None, field: str | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.field = field
        self.taken = 0

    @property
    def is_temporary(self) -> bool:
        """Whether trying again may help. If so, the request may or may not have been applied."""
        return self.status in (None, 429, 502, 503, 504)
