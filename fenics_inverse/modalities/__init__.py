"""Ready-made problems: forms, a set-up and good defaults."""

__all__: list[str] = []
