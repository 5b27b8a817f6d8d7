"""How far to trust an image: the Laplace approximation, and sampling."""
