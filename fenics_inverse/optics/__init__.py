"""Fluorescence and photoacoustic tomography."""

__all__: list[str] = []
