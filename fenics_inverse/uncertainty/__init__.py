"""How far to trust an image: the Laplace approximation, and sampling."""

__all__: list[str] = []
