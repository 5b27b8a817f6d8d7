"""Files of other programs for diffuse optics."""
