"""The error of a model's own cells, wall and time steps: its estimate, its effect, and its cure."""
