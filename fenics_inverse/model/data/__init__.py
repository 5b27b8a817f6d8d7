"""How each kind of data becomes one real vector."""

__all__: list[str] = []
