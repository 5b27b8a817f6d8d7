"""Electrical impedance tomography and resistivity."""
