"""What the methods share: the problem, its states, the noise and the driver."""
