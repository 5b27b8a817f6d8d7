"""Linear operators on PETSc vectors, block solves with one factorisation, and multigrid."""

__all__: list[str] = []
