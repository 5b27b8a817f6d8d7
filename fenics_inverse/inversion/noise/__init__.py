"""The noise level, its shape and the outliers, from the data."""

__all__: list[str] = []
