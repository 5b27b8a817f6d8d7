"""The ways to solve a 3D diffusion problem, alone and inside a whole reconstruction.

Alone, each solves for 16 sources after a smooth change of the diffusivity by up to a third.
"""

import functools
import warnings

import numpy as np
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
from fenics_inverse.solvers.refined import RefinedSolver
from fenics_inverse.solvers.solver import CHOLESKY, CHOLMOD, MULTIGRID_CG, BlockSolver
from fenics_inverse.solvers.strip_solver import StripSolver
from measure import spread, timed
from racing import changes

TOLERANCE = {"ksp_rtol": 3e-13}  # which our own CG aims for
# The fastest of the coarsenings and thresholds that were tried. Keeping the hierarchy is slower.
BOOMERAMG = {
    "ksp_type": "cg",
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_agg_nl": 1,
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
    "pc_hypre_boomeramg_no_CF": True,
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
}
RIVALS = {
    "MUMPS": CHOLESKY,
    "CHOLMOD": CHOLMOD,
    "CG with GAMG": {**MULTIGRID_CG, **TOLERANCE},
    "CG with BoomerAMG": BOOMERAMG | TOLERANCE,
}
PLACES = np.random.default_rng(0).uniform(0.1, 0.9, size=(48, 3))


def cube(cells: int, sources: int, options: dict | None = None) -> fi.ForwardModel:
    V = fi.box((0, 0, 0), (1, 1, 1), (cells,) * 3).space("P", 1)
    kappa = fi.Parameter("kappa", V, 1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v: kappa * inner(grad(u), grad(v)) * dx + u * v * ds,
        V,
        sources=fi.PointSources(PLACES[:sources]),
        observe=fi.PointValues(PLACES[16:]),
        petsc_options=options,
    )


def alone(cells: int) -> None:
    model, random = cube(cells, 16), np.random.default_rng(0)
    kappa, system = model.parameters["kappa"], model._solver.tangents[0].system  # noqa: SLF001
    factors = changes(kappa.function_space.tabulate_dof_coordinates())
    matrices = [system.create_matrix() for _ in range(5)]
    for each in matrices:
        kappa.x.array[:] = next(factors)
        system.assemble(each)
    matrix, count = matrices[0].copy(), system.numbering.size
    loads = np.zeros((count, 16))
    loads[random.integers(count, size=16), np.arange(16)] = 1
    print(f"{count} unknowns", flush=True)

    def report(name: str, solver, **options) -> None:
        waiting = iter(matrices[1:])

        def solve() -> None:
            next(waiting).copy(matrix)
            solver.update()
            solver.solve(loads, **options)

        print(f"  {name:36}{spread(timed(solve, 3))}", flush=True)

    for name, options in RIVALS.items():
        report(name, BlockSolver(matrix, options))
    strips = functools.partial(StripSolver, field=system.fields()[0], symmetric=True, most_steps=99)
    options = {"weights": np.ones(count), "transpose": False, "rough": None}
    report("CG with our cycle, as a block", RefinedSolver(matrix, strips), **options)


def reconstruction(cells: int, sources: int) -> None:
    """Two iterations, with the state's solver alone changed."""
    noise, truth = fi.Noise(relative=0.002), fi.Phantom(1.0, (fi.Sphere((0.5,) * 3, 0.25), 3.0))
    data = noise.add_to(cube(cells + 3, sources).predict({"kappa": truth}))
    settings = {"noise": noise, "trust_noise": True, "max_iterations": 2}
    print(f"A reconstruction on {(cells + 1) ** 3} nodes, with {sources} source(s)", flush=True)
    for name, options in {**RIVALS, "the default": None}.items():
        run = functools.partial(fi.reconstruct, cube(cells, sources, options), data, **settings)
        print(f"  {name:36}{spread(timed(run, 1))}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for size in (20, 46):
        alone(size)
    for count in (16, 1):
        reconstruction(30, count)
