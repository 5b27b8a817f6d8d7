"""Models that evolve in time."""
