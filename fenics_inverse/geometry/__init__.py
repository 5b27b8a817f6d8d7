"""Domains, spaces, points, phantoms, and transfer between meshes."""

__all__: list[str] = []
