"""The derived mathematics of a model, to be read."""
