"""What each command of `fenics-inverse` does."""

__all__: list[str] = []
