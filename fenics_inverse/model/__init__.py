"""What an inversion sees, with no PDE in it: parameters, data, noise and `Model`."""
