"""Krylov methods for least squares. They know operators, not meshes."""

__all__: list[str] = []
