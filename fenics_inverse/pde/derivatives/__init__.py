"""J and Jᵀ of a model, from UFL's derivatives of its forms."""

__all__: list[str] = []
