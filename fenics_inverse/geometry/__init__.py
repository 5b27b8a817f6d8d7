"""Domains, electrodes, optodes, phantoms, and transfer between meshes."""

__all__: list[str] = []
