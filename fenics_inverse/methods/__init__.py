"""One public method per file."""

__all__: list[str] = []
