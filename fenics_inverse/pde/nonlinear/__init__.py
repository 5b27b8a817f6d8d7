"""Solving for a state that the equation is not linear in."""

__all__: list[str] = []
