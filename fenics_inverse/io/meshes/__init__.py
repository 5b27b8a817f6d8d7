"""Reading meshes."""
