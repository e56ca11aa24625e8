"""Patterns of stream names, for rules and subscriptions."""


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
