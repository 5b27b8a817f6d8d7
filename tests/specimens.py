"""Plasticity, vibration and moving walls, as the tests state them."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl import dev, dx, grad, inner, sym

import fenics_inverse as fi


def strain(u):
    e = sym(grad(u))
    if e.ufl_shape == (3, 3):
        return e
    return ufl.as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, 0]])


def deviator(z):
    return ufl.as_matrix([[z[0], z[2], 0], [z[2], z[1], 0], [0, 0, -z[0] - z[1]]])


def at_points(domain, degree, shape=()):
    element = basix.ufl.quadrature_element(domain.mesh.basix_cell(), shape, degree=degree)
    return fem.functionspace(domain.mesh, element)


def plasticity(domain, strength, hardening, *, degree=2, young=70e3, poisson=0.3):
    """J2 in plane strain, by radial return. The state is u, the plastic strain and its sum."""
    shear, bulk = young / (2 + 2 * poisson), young / (3 - 6 * poisson)
    rule = max(2 * degree - 2, 1)

    def residual(state, tests, t, *source):
        (u, z, p), (v, w, q), (_, z0, p0) = state, tests, fi.previous(state)
        trial = 2 * shear * (dev(strain(u)) - deviator(z0))
        size = ufl.sqrt(1.5 * inner(trial, trial) + 1e-12)
        flow = ufl.max_value(size - strength - hardening * p0, 0) / (3 * shear + hardening)
        stress = 2 * shear * (dev(strain(u)) - deviator(z)) + bulk * ufl.div(u) * ufl.Identity(3)
        rest = (
            inner(deviator(z - z0) - 1.5 * flow * trial / size, deviator(w)) + (p - p0 - flow) * q
        )
        return (inner(stress, strain(v)) + rest) * dx(degree=rule)

    spaces = domain.space("P", degree, (2,)), at_points(domain, rule, (3,)), at_points(domain, rule)
    return residual, spaces


def moved_copy(domain, displacement):
    """Move a domain's own mesh."""
    x = domain.mesh.geometry.x
    x[:, : domain.dim] += np.transpose(displacement(x.T.copy()))
    return domain


def check(model, values=None, *, adjoint=1e-9):
    found = fi.check_derivatives(model, values, hessian=True)
    assert found.adjoint_error < adjoint
    assert found.taylor_rate > 1.9
    assert found.hessian_rate > 2.8
