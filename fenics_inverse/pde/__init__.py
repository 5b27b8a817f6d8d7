"""Models from a residual form."""

__all__: list[str] = []
