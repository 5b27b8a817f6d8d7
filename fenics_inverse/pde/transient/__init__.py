"""Models that evolve in time."""

__all__: list[str] = []
