"""From a penalty r(t) to its value and its matrix M."""
