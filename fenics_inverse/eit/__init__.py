"""Electrical impedance tomography and resistivity."""

__all__: list[str] = []
