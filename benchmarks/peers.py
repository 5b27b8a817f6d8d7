"""The library against pyEIT, dolfinx-adjoint, redbirdpy and pyGIMLi, on one thread each.

Each comparison first checks that both sides compute the same thing. Every timed run uses new
coefficients, so that neither side can reuse a factorisation.
"""

import itertools
import logging
import os
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from threadpoolctl import threadpool_limits

import fenics_inverse as fi
from fenics_inverse import forms
from fenics_inverse.model.sensitivity import dof_volumes
from measure import ratio, spread, timed

warnings.simplefilter("ignore")
factors = (1 + 1e-3 * k for k in itertools.count(1))


def agree(ours: np.ndarray, theirs: np.ndarray, what: str) -> None:
    gap = np.linalg.norm(np.ravel(ours) - np.ravel(theirs)) / np.linalg.norm(theirs)
    print(f"  {what} differ by {gap:.1e}")
    if not gap < 1e-6:
        raise SystemExit("The two sides do not compute the same thing.")


def race(ours, peers: dict, target: float, repeats: int = 3) -> None:
    mine = timed(ours)
    print(f"  {'fenics_inverse':32}{spread(mine)}")
    times = {name: timed(task, repeats) for name, task in peers.items()}
    for name, seconds in times.items():
        print(f"  {name:32}{spread(seconds)}")
    lead = min(ratio(seconds, mine) for seconds in times.values())
    print(f"  {lead:.1f} times as fast as the best (target {target})")


def cells_of(space) -> tuple[np.ndarray, np.ndarray]:
    """A P1 space's nodes and cells. DG0 values are in the cells' order."""
    return space.tabulate_dof_coordinates(), space.dofmap.list.copy()


def pyeit() -> None:
    from pyeit.eit import jac, protocol
    from pyeit.mesh import PyEITMesh

    domain = fi.disk(size=0.041)
    print(f"One Gauss–Newton step of 2D EIT with 16 point electrodes, {domain}")
    V = domain.space("P", 1)
    nodes, cells = cells_of(V)
    wall = 1j * np.exp(2j * np.pi * np.arange(16) / 16)
    electrodes = abs(nodes[:, :2] @ [1, 1j] - wall[:, None]).argmin(axis=1)
    pairs = fi.EITData.pairs(16, current=1.0)
    sigma = fi.Parameter("sigma", domain.space("DG", 0), 1.0, positive=True)
    model = fi.ForwardModel(
        lambda u, v: forms.diffusion(u, v, sigma),
        V,
        sources=fi.PointSources(nodes[electrodes], pairs.currents.T),
        null_space=fi.NullSpace(),
        observe=fi.PointValues(nodes[electrodes]),
    )
    centre = int(np.linalg.norm(nodes, axis=1).argmin())
    mesh = PyEITMesh(nodes, cells, el_pos=electrodes, ref_node=centre)
    peer = jac.JAC(mesh, protocol.create(16, parser_meas="meas_current"))
    peer.setup(p=0.25, lamb=1.0, method="lm")

    truth = fi.interpolate(
        fi.Phantom(1.0, (fi.Sphere((0.4, 0.2), 0.25), 2.0)), sigma.function_space
    )
    their_jacobian, their_data = peer.fwd.compute_jac(truth.x.array)
    data, change = model.predict({"sigma": truth}), np.random.default_rng(0).normal(size=len(cells))
    agree(-data @ pairs.measurements, their_data, "the voltages")
    our_change = fi.to_scipy(model.jacobian(model.pack({"sigma": truth}))) @ (
        change / truth.x.array
    )
    agree(our_change.reshape(16, 16) @ pairs.measurements, their_jacobian @ change, "the Jacobians")
    options = {
        "noise": fi.Noise(of_rms=1e-4),
        "trust_noise": True,
        "first_fit": False,
        "max_iterations": 1,
        "forcing": 0.01,
    }
    race(
        lambda: fi.gauss_newton(model, data, start={"sigma": next(factors)}, **options),
        {
            "pyEIT JAC.gn": lambda: peer.gn(
                their_data, x0=np.full(len(cells), next(factors)), maxiter=1
            )
        },
        20,
    )


def replayed(total, control, problems: list, ours: np.ndarray):
    """dolfinx-adjoint's misfit and gradient from its tape, once they agree with ours."""
    import dolfinx_adjoint as peer
    import pyadjoint

    functional = pyadjoint.ReducedFunctional(total, pyadjoint.Control(control))
    x, trial = control.x.array.copy(), peer.Function(control.function_space)

    def evaluate(factor: float | None = None, keep=problems) -> np.ndarray:
        trial.x.array[:] = x * (factor or next(factors))
        return np.append(float(functional(trial)), functional.derivative().x.array)

    agree(ours, evaluate(1.0), "the misfits and gradients")
    return evaluate


def dolfinx_adjoint() -> None:
    from fenics_inverse.io import hdf5  # noqa: F401, I001  (the peer imports h5py too)
    import dolfinx_adjoint as peer
    import pyadjoint

    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 20, 20, 20)
    V = dolfinx.fem.functionspace(mesh, ("P", 1))
    print("Misfit and gradient of a 3D diffusion coefficient, 16 sources, 9261 nodes")
    fluxes = [
        fi.interpolate(lambda x, k=k: np.cos(k % 4 * x[0] + k // 4 * x[1] + x[2] * k), V)
        for k in range(16)
    ]
    kappa = fi.Parameter("kappa", V, lambda x: 1 + x[0] * x[1])
    model = fi.ForwardModel(
        lambda u, v, g: forms.diffusion(u, v, kappa) + forms.robin(u, v, 1.0, g),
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
        for flux, target in zip(fluxes, data, strict=True):
            state, g, d = (peer.Function(V) for _ in range(3))
            g.x.array[:], d.x.array[:] = flux.x.array, target.x.array
            a = control * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + u * v * ufl.ds
            problems.append(
                peer.LinearProblem(
                    a, g * v * ufl.ds, u=state, petsc_options=options, adjoint_petsc_options=options
                )
            )
            problems[-1].solve()
            total += peer.assemble_scalar((state - d) ** 2 / 2 * lumped)
        return replayed(total, control, problems, np.append(value, gradient))

    solvers = {
        "Cholesky": {
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
        },
        "CG with ICC": {"ksp_type": "cg", "pc_type": "icc", "ksp_rtol": 1e-9},
    }
    peers = {f"dolfinx-adjoint, {name}": theirs(options) for name, options in solvers.items()}
    race(lambda: misfit.value_and_gradient(x * next(factors)), peers, 8)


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
    solvers = {
        "Cholesky": {
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_ordering_type": "nd",
        },
        "CG with ICC": {"ksp_type": "cg", "pc_type": "icc", "ksp_rtol": 1e-9},
    }
    peers = {f"dolfinx-adjoint, {name}": theirs(options) for name, options in solvers.items()}
    race(lambda: misfit.value_and_gradient(x * next(factors)), peers, 5, repeats=1)


def redbirdpy() -> None:
    import redbirdpy as peer

    domain = fi.box((0, 0, 0), (60, 60, 30), (30, 30, 15))
    print(f"A forward solve and 20 pairs of J and Jᵀ, 16 × 16 optodes, {domain}")
    V, cellwise = domain.space("P", 1), domain.space("DG", 0)
    nodes, cells = cells_of(V)
    spots = np.mgrid[11.3:50:12, 10.7:50:12].reshape(2, -1).T
    configuration = {
        "node": nodes,
        "elem": cells + 1,
        "seg": np.ones(len(cells), dtype=int),
        "prop": np.array([[0, 0, 1, 1], [0.01, 1.0, 0, 1.37]]),
        "srcpos": np.column_stack([spots, np.zeros(16)]),
        "srcdir": np.array([[0, 0, 1.0]]),
        "detpos": np.column_stack([spots, np.full(16, 30.0)]),
        "detdir": np.array([[0, 0, -1.0]]),
        "omega": 0,
    }
    configuration, pairs = peer.meshprep(configuration)
    optodes, reflected = peer.forward.femrhs(configuration, pairs)[3], float(configuration["reff"])
    mu = fi.Parameter("mu", cellwise, 0.01)
    model = fi.ForwardModel(
        lambda u, v: (
            forms.diffusion(u, v, 1 / 3.03, mu)
            + forms.robin(u, v, (1 - reflected) / (1 + reflected) / 2)
        ),
        V,
        sources=fi.PointSources(optodes[:16]),
        observe=fi.PointValues(optodes[16:]),
    )
    random = np.random.default_rng(0)
    change, x = random.normal(size=len(cells)), model.pack()

    def solve(method: str) -> tuple:
        readings, fields = peer.runforward(configuration, sd=pairs, method=method)
        return readings, *peer.forward.jac(
            pairs, fields, configuration["deldotdel"], configuration["elem"], configuration["evol"]
        )

    readings, _, by_cell = solve("direct")
    agree(model.predict().T, readings, "the readings")
    source, detector = pairs[:, :2].astype(int).T
    our_change = (fi.to_scipy(model.jacobian(x)) @ change).reshape(16, 16)
    agree(our_change[source, detector - 16], by_cell @ change, "the Jacobians")

    def products(jacobian) -> None:
        for _ in range(20):
            jacobian.T @ (jacobian @ change[: jacobian.shape[1]])

    def ours() -> None:
        model.evaluate(point := x * next(factors))
        products(fi.to_scipy(model.jacobian(point)))

    # The peer multiplies by its smaller, nodal Jacobian.
    race(ours, {f"redbirdpy, {m}": lambda m=m: products(solve(m)[1]) for m in ("pardiso", "cg")}, 3)


def pygimli() -> None:
    from pygimli.physics import ert

    path = Path(os.environ.get("FENICS_INVERSE_DATA", ""), "recordings", "ert", "slagdump.ohm")
    if not path.exists():
        print("Skipping pyGIMLi, which needs recordings/ert/slagdump.ohm. See docs/data.md.")
        return
    print("The slag dump at 3 % error, from the data to an image, with the meshing")
    logging.getLogger("pyGIMLi").setLevel(logging.ERROR)
    data, survey = ert.load(str(path)), fi.read_survey(path)
    data["k"] = ert.createGeometricFactors(data, numerical=True)  # which the peer's time leaves out
    data["rhoa"], data["err"] = data["r"] * data["k"], np.full(data.size(), 0.03)

    def theirs():
        manager = ert.ERTManager(data)
        manager.fop._core.setThreadCount(1)  # noqa: SLF001  (by default it stays at its start)
        manager.invert(verbose=False)
        return manager

    peer = theirs()
    chi2, cells = peer.inv.chi2(), peer.paraDomain.cellCount()
    if not chi2 < 2:
        raise SystemExit(f"The peer has not converged: its χ² is {chi2:.3g}.")

    def cell_count(problem: fi.ERT) -> int:
        return problem.section.mesh.topology.index_map(2).size_global

    size = next(
        s for s in np.arange(1.5, 0.3, -0.05) if cell_count(fi.ERT(survey, size=s)) >= cells
    )

    def ours():
        problem = fi.ERT(survey, size=size)
        aim = {"discrepancy": np.sqrt(chi2) / 1.02, "sharpening": None, "trust_noise": True}
        return problem, problem.reconstruct(error=0.03, **aim)

    problem, result = ours()
    gap = np.median(abs(problem.apparent_resistivities() / np.array(data["rhoa"]) - 1))
    print(f"  the apparent resistivities differ by {gap:.1e} in the median")
    print(
        f"  χ² is {result.misfit**2:.2f} on {cell_count(problem)} cells, against {chi2:.2f} on {cells}"
    )
    if gap > 0.01 or result.misfit**2 > chi2:
        raise SystemExit("The two sides do not do the same work.")
    race(ours, {"pyGIMLi ERTManager": theirs}, 3)


for comparison in (pyeit, dolfinx_adjoint, dolfinx_adjoint_in_time, redbirdpy, pygimli):
    if comparison.__name__ in sys.argv or len(sys.argv) == 1:
        with threadpool_limits(1):
            comparison()
