"""Tanks: their shapes, meshes and drawings."""

__all__: list[str] = []
