"""How each kind of data becomes one real vector."""
