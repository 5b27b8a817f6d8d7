"""From UFL to arrays and sparse maps."""
