"""Reading meshes."""

__all__: list[str] = []
