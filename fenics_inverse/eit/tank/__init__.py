"""Tanks: their shapes, meshes and drawings."""
