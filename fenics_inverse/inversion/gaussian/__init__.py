"""The posterior under a Gaussian prior: its mode, its spectrum and its evidence."""
