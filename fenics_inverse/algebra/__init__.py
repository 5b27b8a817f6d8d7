"""Distributed arrays, linear operators on PETSc vectors, and sparse kernels."""

__all__: list[str] = []
