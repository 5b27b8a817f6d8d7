"""Models from a residual form."""
