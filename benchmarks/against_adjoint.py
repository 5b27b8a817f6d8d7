"""Misfits and gradients against dolfinx-adjoint."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import fenics_inverse as fi
from fenics_inverse import forms
from fenics_inverse.model.sensitivity import dof_volumes
from measure import ratio, spread, timed
from racing import agree, changes, race

# The peer's fastest solvers. It factorises for each source and step, so direct ones take it longer.
CG = {"ksp_type": "cg", "pc_type": "icc", "ksp_rtol": 1e-9}
BICGSTAB = {"ksp_type": "bcgs", "pc_type": "ilu", "ksp_rtol": 1e-9}
NEWTON = {"snes_rtol": 1e-8, "snes_linesearch_type": "none", "snes_ksp_ew": True}


def replayed(total, control, problems: list, ours: np.ndarray):
    """dolfinx-adjoint's misfit and gradient from its tape, once they agree with ours."""
    import dolfinx_adjoint as peer
    import pyadjoint

    functional = pyadjoint.ReducedFunctional(total, pyadjoint.Control(control))
    x, trial = control.x.array.copy(), peer.Function(control.function_space)

    factors = changes(control.function_space.tabulate_dof_coordinates())

    def evaluate(factor: float | None = None, keep=problems) -> np.ndarray:
        trial.x.array[:] = x * (factor or next(factors))
        return np.append(float(functional(trial)), functional.derivative().x.array)

    agree(ours, evaluate(1.0), "the misfits and gradients")
    return evaluate


def dolfinx_adjoint() -> None:
    print("Misfit and gradient of a 3D diffusion coefficient, 16 sources, 9261 nodes")
    _steady(linear=True, target=20)


def dolfinx_adjoint_nonlinear() -> None:
    print("The same with the diffusivity κ(1 + u²). Newton's method starts from the last state")
    _steady(linear=False, target=4)


def _steady(*, linear: bool, target: float) -> None:
    from fenics_inverse.io import hdf5  # noqa: F401, I001  (the peer imports h5py too)
    import dolfinx_adjoint as peer
    import pyadjoint

    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 20, 20, 20)
    V = dolfinx.fem.functionspace(mesh, ("P", 1))
    fluxes = [
        fi.interpolate(lambda x, k=k: np.cos(k % 4 * x[0] + k // 4 * x[1] + x[2] * k), V)
        for k in range(16)
    ]
    kappa = fi.Parameter("kappa", V, lambda x: 1 + x[0] * x[1])

    def residual(u, v, flux, kappa=kappa):
        diffusivity = kappa if linear else kappa * (1 + u**2)
        return diffusivity * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + (u - flux) * v * ufl.ds

    model = fi.ForwardModel(
        residual,
        V,
        sources=fluxes,
        observe=fi.FieldValues(),
    )
    data, weights = model.predict({"kappa": 1.0}), dolfinx.fem.Function(V)
    weights.x.array[:] = dof_volumes(V) ** -0.5
    misfit, x = fi.Misfit(model, data, fi.Noise(absolute=weights)), model.pack()
    value, gradient = misfit.value_and_gradient(x)

    def theirs(options: dict):
        pyadjoint.set_working_tape(pyadjoint.Tape())
        control, total = peer.Function(V), 0.0
        control.x.array[:] = x
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        problems = []
        for flux, wanted in zip(fluxes, data, strict=True):
            state, g, d = (peer.Function(V) for _ in range(3))
            g.x.array[:], d.x.array[:] = flux.x.array, wanted.x.array
            if linear:
                kind, own, arguments = (
                    peer.LinearProblem,
                    {},
                    ufl.system(residual(u, v, g, control)),
                )
            else:
                kind, own, arguments = (
                    peer.NonlinearProblem,
                    NEWTON,
                    [residual(state, v, g, control)],
                )
            solvers = {"petsc_options": options | own, "adjoint_petsc_options": options}
            problems.append(kind(*arguments, u=state, **solvers))
            problems[-1].solve()
            total += peer.assemble_scalar((state - d) ** 2 / 2 * lumped)
        return replayed(total, control, problems, np.append(value, gradient))

    name, options = ("CG with ICC", CG) if linear else ("BiCGStab with ILU", BICGSTAB)
    factors, peers = (
        changes(V.tabulate_dof_coordinates()),
        {f"dolfinx-adjoint, {name}": theirs(options)},
    )
    race(lambda: misfit.value_and_gradient(x * next(factors)), peers, target)


def dolfinx_adjoint_in_time() -> None:
    from fenics_inverse.io import hdf5  # noqa: F401, I001  (the peer imports h5py too)
    import dolfinx_adjoint as peer
    import pyadjoint

    mesh, steps, length = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 100, 100), 200, 1e-3
    V, times = dolfinx.fem.functionspace(mesh, ("P", 1)), length * np.arange(steps + 1)
    print("Misfit and gradient of a 2D diffusivity: 200 steps, 4 sources, 10201 nodes")
    fluxes = [fi.interpolate(lambda x, k=k: np.cos(k * x[0] + (3 - k) * x[1]), V) for k in range(4)]
    kappa = fi.Parameter("kappa", V, lambda x: 1 + x[0] * x[1])

    def ours(scheme: str, stored: int | None = None, times: np.ndarray = times) -> fi.Misfit:
        model = fi.TransientModel(
            lambda u, v, t, g: (
                fi.Dt(u) * v * ufl.dx + forms.diffusion(u, v, kappa) + forms.robin(u, v, 1.0, g)
            ),
            V,
            times=times,
            initial=0.0,
            sources=fluxes,
            observe=fi.FieldValues(),
            observation_times=times[len(times) // 10 :: len(times) // 10],
            scheme=scheme,
            stored_states=stored,
        )
        weights = dolfinx.fem.Function(V)
        weights.x.array[:] = dof_volumes(V) ** -0.5
        return fi.Misfit(model, np.zeros(model.layout.shape), fi.Noise(absolute=weights))

    misfit = ours("backward_euler")  # the scheme that costs the peer least
    value, gradient = misfit.value_and_gradient(x := misfit.model.pack())

    def theirs(options: dict):
        pyadjoint.set_working_tape(pyadjoint.Tape())
        control, total, problems = peer.Function(V), 0.0, []
        control.x.array[:] = x
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        a = (
            u * v / length + control * ufl.inner(ufl.grad(u), ufl.grad(v))
        ) * ufl.dx + u * v * ufl.ds
        for flux in fluxes:
            state, before, g = (peer.Function(V) for _ in range(3))
            g.x.array[:] = flux.x.array
            L = before * v / length * ufl.dx + g * v * ufl.ds
            problems.append(
                peer.LinearProblem(
                    a, L, u=state, petsc_options=options, adjoint_petsc_options=options
                )
            )
            for step in range(1, steps + 1):
                problems[-1].solve()
                peer.assign(state, before)
                if step % (steps // 10) == 0:
                    total += peer.assemble_scalar(state**2 / 2 * lumped)
        return replayed(total, control, problems, np.append(value, gradient))

    factors = changes(V.tabulate_dof_coordinates())

    def seconds(task, repeats: int = 5) -> list[float]:
        return timed(lambda: task(x * next(factors)), repeats)

    for scheme in ("backward_euler", "sdirk2"):
        both, forward = (seconds(getattr(ours(scheme), n)) for n in ("value_and_gradient", "value"))
        print(f"  {scheme}: {spread(both)}, {ratio(both, forward):.2f} forward runs (at most 2.5)")
    long = length * np.arange(2001)
    few, every = (seconds(ours("sdirk2", n, long).value_and_gradient, 1) for n in (50, 10**4))
    print(
        f"  2000 steps in 50 states: {spread(few)}, {ratio(few, every):.2f} times as long (at most 2)"
    )
    peers = {"dolfinx-adjoint, CG with ICC": theirs(CG)}
    race(lambda: misfit.value_and_gradient(x * next(factors)), peers, 5, repeats=1)
