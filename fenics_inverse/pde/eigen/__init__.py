"""Eigenvalues and mode shapes as data."""
