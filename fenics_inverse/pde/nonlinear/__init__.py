"""Solving for a state that the equation is not linear in."""
