"""The noise level, its shape and the outliers, from the data."""
