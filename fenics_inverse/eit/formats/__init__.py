"""The files of instruments and of tanks."""

__all__: list[str] = []
