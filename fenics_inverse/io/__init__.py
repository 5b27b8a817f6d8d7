"""Safe files and tables."""

__all__: list[str] = []
