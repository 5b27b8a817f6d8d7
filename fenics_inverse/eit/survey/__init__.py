"""Resistivity surveys: point electrodes on or in a long body."""
