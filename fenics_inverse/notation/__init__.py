"""Forms as mathematics, in plain text and in LaTeX."""
