"""Krylov methods for least squares. They know operators, not meshes."""
