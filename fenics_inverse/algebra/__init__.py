"""Distributed arrays, linear operators on PETSc vectors, and sparse kernels."""
