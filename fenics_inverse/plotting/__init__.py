"""PyVista scenes and Matplotlib figures."""

__all__: list[str] = []
