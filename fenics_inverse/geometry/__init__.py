"""Domains, spaces, points, phantoms, and transfer between meshes."""
