"""Problems on the unit interval, whose solutions are known."""

import numpy as np
from ufl import dx, grad, inner

import fenics_inverse as fi
from fenics_inverse.algebra.operators import multiply

MIDDLE = fi.PointValues([[0.5]])


def bar(cells=8, degree=1):
    """A domain, a space on it, and a parameter that is one."""
    domain = fi.box([0], [1], [cells])
    return domain, domain.space("P", degree), fi.Parameter("k", domain, 1.0)


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


def slope(model):
    """The change of the data when every unknown rises by one."""
    x = model.pack()
    return model.layout.restore(multiply(model.jacobian(x), np.ones(len(x))))
