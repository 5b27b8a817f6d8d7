"""From the state to the data."""
