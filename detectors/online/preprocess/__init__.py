"""Turn values into scores whose distribution, while nothing changes, is the same for every stream."""
