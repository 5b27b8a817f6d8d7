"""What each command of `fenics-inverse` does."""
