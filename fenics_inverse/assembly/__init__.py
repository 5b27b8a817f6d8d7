"""From UFL to arrays and sparse maps."""

__all__: list[str] = []
