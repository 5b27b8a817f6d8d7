"""What all outer loops share: the run, its steps and its result."""

__all__: list[str] = []
