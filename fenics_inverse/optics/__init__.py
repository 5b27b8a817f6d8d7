"""Fluorescence and photoacoustic tomography."""
