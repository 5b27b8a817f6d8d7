"""Ordinary slips get a message in the library's own words, which names their cause."""

import numpy as np
import pytest
from dolfinx import fem
from ufl import dx

import fenics_inverse as fi
from rods import MIDDLE, bar

DOMAIN, V, K = bar()


def steady(**options):
    return fi.ForwardModel(lambda u, v: (K * u - 1) * v * dx, V, **{"observe": MIDDLE} | options)


def observing_a_rate():
    rate = fi.Functionals(lambda u: fi.Dt(u, 2) * dx)
    fi.TransientModel(lambda u, v, t: fi.Dt(u) * v * dx, V, times=[0, 1], initial=0, observe=rate)


def holding_a_shared_space():
    held = fem.dirichletbc(2.0, np.zeros(1, np.int32), V)
    residual = lambda u, v: (u[0] * v[0] + u[1] * v[1]) * dx  # noqa: E731
    fi.ForwardModel(residual, [V, V], dirichlet=[held], observe=MIDDLE)


SLIPS = {
    "that the residual has": observing_a_rate,
    "several blocks of the state share": holding_a_shared_space,
    "Dt needs the state": lambda: fi.Dt(1.0),
    "points must be rows of one length": lambda: steady(
        observe=fi.PointValues([[0.1], [0.2, 0.3]])
    ),
    "scale factors are not finite": lambda: steady(observe=fi.PointValues([0.1], scale=np.nan)),
    "space must be .* not a Domain": lambda: steady(observe=fi.FieldValues(space=DOMAIN)),
    "sources must be a list": lambda: steady(sources=np.array(3.0)),
    "strengths must have shape": lambda: steady(sources=fi.PointSources([0.5], 2.0)),
    "no component 'x'": lambda: steady(dirichlet=[fi.Dirichlet(0, component="x")]),
    "True or False": lambda: steady(dirichlet=[fi.Dirichlet(0, lambda x: x[0] - 1)]),
    "no block '0'": lambda: steady(dirichlet=[fi.Dirichlet(0, block="0")]),
    "`parameters` must be a list": lambda: steady(parameters=K),
    "petsc_options must be a dictionary": lambda: steady(petsc_options="-pc_type lu"),
    "max_iterations must be a number": lambda: fi.gauss_newton(None, [1.0], max_iterations="3"),
    "one, two or three entries": lambda: fi.box(0, 1, 4),
    "whole cells": lambda: fi.box([0], [1], [2.5]),
    "radius must be a number": lambda: fi.disk(radius="1", size=0.5),
    "degree must be a whole number": lambda: DOMAIN.space("P", 1.5),
    "shape must be a tuple": lambda: DOMAIN.space("P", 1, 2),
    "space must be .* not 1.0": lambda: fi.interpolate(V, 1.0),
    "must be a function": lambda: fi.values_at(np.ones(3), [0.5]),
    "must be a Result": lambda: fi.write_report({}, "out"),
}


@pytest.mark.parametrize("words", SLIPS)
def test_a_slip_is_named(words):
    with pytest.raises((TypeError, ValueError), match=words):
        SLIPS[words]()


def test_parameters_may_come_from_a_generator():
    assert list(steady(parameters=(p for p in [K])).parameters) == ["k"]
