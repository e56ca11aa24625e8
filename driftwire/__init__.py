"""What a Python user imports."""

__all__: list[str] = []
