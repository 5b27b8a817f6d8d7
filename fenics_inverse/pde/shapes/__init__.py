"""Bodies whose shape is unknown."""
