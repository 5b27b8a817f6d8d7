"""From a penalty r(t) to its value and its matrix M."""

__all__: list[str] = []
