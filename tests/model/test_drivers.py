"""Other people's solvers, driving a model."""

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import optimize
from scipy.sparse.linalg import lsqr

import fenics_inverse as fi
import zoo
from fenics_inverse import forms

serial = pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="SciPy is serial")


@pytest.fixture
def misfit():
    """Three numbers, of which the truth is (2, 0.5, -1)."""
    domain = zoo.square()
    kappa, load = (
        fi.Parameter("kappa", domain, 1.0, positive=True),
        fi.Parameter("load", domain, [0.0, 0.0]),
    )
    model = fi.ForwardModel(
        lambda u, v, g: (
            forms.diffusion(u, v, kappa, 1.0, load[0] + load[1] * g) + forms.robin(u, v, 1.0, g)
        ),
        domain.space("P", 1),
        sources=zoo.FLUXES,
        observe=fi.PointValues(zoo.SENSORS),
    )
    return fi.Misfit(
        model, model.predict({"kappa": 2.0, "load": [0.5, -1]}), fi.Noise(absolute=0.01)
    )


def assert_found(misfit, x):
    values = misfit.model.unpack(x)
    assert [values["kappa"], *values["load"]] == pytest.approx([2, 0.5, -1], abs=1e-3)


def test_tao(misfit):
    def objective(_, x, gradient):
        value, gradient.array[:] = misfit.value_and_gradient(x.array_r)
        return value

    x = misfit.jacobian(misfit.model.pack()).createVecRight()
    x.array[:] = misfit.model.pack()
    tao = PETSc.TAO().create()
    tao.setType("lmvm")
    tao.setObjectiveGradient(objective, x.duplicate())
    with pytest.warns(RuntimeWarning, match="singular"):  # its first step is wild
        tao.solve(x)
    assert_found(misfit, x.array)


@serial
def test_scipy_minimize(misfit):
    assert_found(
        misfit, optimize.minimize(misfit.value_and_gradient, misfit.model.pack(), jac=True).x
    )


@serial
def test_own_gauss_newton_on_a_linear_operator(misfit):
    x = misfit.model.pack()
    for _ in range(8):
        step = lsqr(fi.to_scipy(misfit.jacobian(x)), -misfit.residual(x), atol=1e-12, btol=1e-12)[0]
        x = x + step / max(1, np.linalg.norm(step))
    assert_found(misfit, x)


@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="needs several ranks")
def test_scipy_on_several_ranks_is_an_error():
    model = zoo.diffusion()
    misfit = fi.Misfit(model, model.predict() + 1, fi.Noise(absolute=1.0))
    for fit in (
        lambda x: optimize.minimize(misfit.value_and_gradient, x, jac=True, method="L-BFGS-B"),
        lambda x: optimize.minimize(misfit.value, x, jac=misfit.gradient, method="CG"),
        lambda x: optimize.least_squares(misfit.residual, x),
    ):
        with pytest.raises(RuntimeError, match="SciPy's optimisers are serial"):
            model.unpack(fit(model.pack()).x)
    with pytest.raises(RuntimeError, match=r"rank 0 is at misfit\.value, rank 1 is at model\.jac"):
        (model.jacobian if MPI.COMM_WORLD.rank else misfit.value)(model.pack())
    along = optimize.minimize_scalar(lambda t: misfit.value(model.pack() + t), bounds=(-1, 1))
    assert along.success  # every rank takes the same steps here
