"""The forward model, from its UFL form to its linearisation."""

__all__: list[str] = []
