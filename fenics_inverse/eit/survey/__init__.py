"""Resistivity surveys: point electrodes on or in a long body."""

__all__: list[str] = []
