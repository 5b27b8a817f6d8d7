"""PyVista scenes and Matplotlib figures."""
