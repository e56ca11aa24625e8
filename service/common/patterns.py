"""How streams are picked: by a pattern of names, or by labels."""

from collections.abc import Sequence


def matches(pattern: str, name: str) -> bool:
    """`*` stands for any run of characters, also none. All else is literal, since names may hold `?` and `[`."""
    if "*" not in pattern:
        return name == pattern
    first, *middle, last = pattern.split("*")
    if not name.startswith(first):
        return False
    position = len(first)
    for part in middle:
        position = name.find(part, position)
        if position < 0:
            return False
        position += len(part)
    return name.endswith(last, position)


class LabelFilter:
    """`key=value`, or a bare `key` for any value. All must hold."""

    def __init__(self, conditions: Sequence[str]) -> None:
        self._conditions = [condition.partition("=") for condition in conditions]

    def __bool__(self) -> bool:
        return bool(self._conditions)

    def admits(self, labels: dict[str, str]) -> bool:
        return all(labels.get(key) == value if equals else key in labels for key, equals, value in self._conditions)
