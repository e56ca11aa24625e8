"""A process's copy of one stream. Redis holds the truth; `version` says which truth this is a copy of."""

from service.engine.detection import Detection
from service.storage.keys import StreamKeys
from service.storage.streams.definition import StreamSettings
from service.storage.streams.head import Head

ABSENT = ""  # the version of a stream that does not exist


class Stream:
    __slots__ = (
        "damage_noted",
        "detection",
        "head",
        "keys",
        "lineage",
        "name",
        "position",
        "settings",
        "shared",
        "snapshot_id",
        "version",
    )

    head: Head
    settings: StreamSettings

    def __init__(self, name: str) -> None:
        self.name = name
        self.keys = StreamKeys(name)
        # While positive, another process has written lately, so the copy is brought up to date before each use.
        self.shared = 0
        self.damage_noted = False
        self.forget()

    def forget(self) -> None:
        """Drops a copy that was changed and not committed."""
        self.version: str | None = None
        self.detection: Detection | None = None
        self.position = 0  # the index of the next observation that `detection` has not seen
        self.lineage = 0  # the head's, when `detection` was at that position
        self.snapshot_id = ""  # the snapshot that `detection` continues

    @property
    def exists(self) -> bool:
        return bool(self.version)

    @property
    def ready(self) -> bool:
        """Whether, as far as this process knows, the detector can take the next observation."""
        if not self.version or self.detection is None:
            return False
        head = self.head
        return self.lineage == head.lineage and (self.position == head.next_index or head.reading.pending is not None)
