"""The outer loops and their result. They know models and priors, but no physics."""

__all__: list[str] = []
