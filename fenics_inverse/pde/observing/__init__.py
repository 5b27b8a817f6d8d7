"""From the state to the data."""

__all__: list[str] = []
