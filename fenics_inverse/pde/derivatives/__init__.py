"""The first and second derivatives of a sequence of stages, from UFL's derivatives of its forms.

`partials` states those of one stage, with the parts of ∂F/∂m in `slopes` and `terms`. `sweeps`
chains them over the steps. `fast` spares a steady, linear model the solves, and `routes` says when.
"""
