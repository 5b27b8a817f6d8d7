"""The largest problems that fit: fDOT on a million nodes, and elastography on 500,000 unknowns.

    python benchmarks/large.py [fdot] [elastography]

The data come from other meshes. Each reconstruction is a process of its own on one rank, and its time
and memory include the meshing. It is told the noise, and is stopped once it reaches that level.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from ufl import div, dx, grad, inner, sym

import fenics_inverse as fi
from fenics_inverse.inversion.constants import SLACK
from measure import in_new_process
from problems import FDOT_PHANTOM, fdot_on

NOISE = fi.Noise(of_rms=0.01)
TOLD = {"noise": NOISE, "trust_noise": True}
TUMOUR = fi.Phantom(5.0, (fi.Sphere((1.3, 1.6, 1.8), 0.6), 20.0))


def is_at_noise_level(record, _) -> bool:
    print(f"    {record}", file=sys.stderr, flush=True)
    return record.misfit <= SLACK


def outcome(result: fi.Result, name: str, truth: fi.Phantom) -> dict:
    found = result[name].x.array
    true = fi.interpolate(truth, result[name].function_space).x.array
    error, flat = (
        np.linalg.norm(a - true) / np.linalg.norm(true) for a in (found, np.median(true))
    )
    state = "at the noise level" if result.converged else "NOT at the noise level"
    return {
        "outcome": f"{state} with misfit {result.misfit:.3f} after {len(result.history)} iterations "
        f"and {result.inner_iterations} inner steps, error {error:.3f} (flat: {flat:.3f})"
    }


def simulate_fdot(file: str) -> dict:
    problem = fdot_on(fi.cylinder(25, 50, size=0.55))[0]
    np.save(file, problem.simulate(FDOT_PHANTOM, noise=NOISE))
    return {"mesh": str(problem.domain)}


def invert_fdot(file: str) -> dict:
    problem = fdot_on(fi.refine(fi.cylinder(25, 50, size=0.8)))[0]
    result = problem.reconstruct(np.load(file), **TOLD, callback=is_at_noise_level)
    return {"mesh": str(problem.domain), **outcome(result, "yield", FDOT_PHANTOM)}


def fdot(folder: Path) -> None:
    print("fDOT with 80 × 80 optodes and 1 % noise", flush=True)
    simulated = in_new_process(simulate_fdot, str(folder / "data.npy"))
    print("  data from {mesh}".format(**simulated), flush=True)
    run = in_new_process(invert_fdot, str(folder / "data.npy"))
    print("  on {mesh}: {outcome}".format(**run))
    print(
        f"  {run['megabytes'] / 1000:.1f} GB (under 16), {run['wall'] / 60:.1f} minutes (under 30)"
    )


def tissue(cells: int) -> fi.ForwardModel:
    """A cube of 3 cm, pressed and sheared from the top. The moduli are in kPa."""
    domain = fi.box((0, 0, 0), (3, 3, 3), (cells,) * 3)
    mu = fi.Parameter("shear_modulus", domain.space("P", 1), initial=5.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, push: (2 * mu * inner(sym(grad(u)), grad(v)) + 30 * div(u) * div(v)) * dx,
        domain.space("P", 1, (3,)),
        sources=[(0.0, 0.0, -0.06), (0.1, 0.0, 0.0)],
        dirichlet=lambda push: [fi.Dirichlet((0, 0, 0), "bottom"), fi.Dirichlet(push, "top")],
        observe=fi.FieldValues(),
    )


def tissue_data(space, cells: int) -> list:
    """From a mesh that shares no inner node with the space's."""
    clean = tissue(cells + 3).predict({"shear_modulus": TUMOUR})
    return NOISE.add_to([fi.interpolate(u, space) for u in clean])


def invert_tissue(cells: int) -> dict:
    model = tissue(cells)
    space = model.predict({"shear_modulus": TUMOUR})[0].function_space
    solver = model._solver.tangents[0].solver  # noqa: SLF001
    first = {
        "unknowns": solver.matrix.size[0],
        "solver": solver.strategy.name,
        "steps": solver.steps,
    }
    prior, data = fi.TotalVariation(pinned="top", free_level=False), tissue_data(space, cells)
    result = fi.reconstruct(
        model, data, **TOLD, prior=prior, max_iterations=2, callback=is_at_noise_level
    )
    return first | outcome(result, "shear_modulus", TUMOUR)


def elastography(_: Path) -> None:
    print("3D elastography with 1 % noise", flush=True)
    steps = []
    for cells in (25, 55):
        run = in_new_process(invert_tissue, cells)
        steps.append(run["steps"])
        print("  {unknowns} unknowns: {steps} steps of {solver} for the phantom".format(**run))
        print("  {outcome}".format(**run))
        print(f"  {run['megabytes'] / 1000:.1f} GB (under 16), {run['wall'] / 60:.1f} minutes")
    print(f"  the steps grow {steps[1] / steps[0]:.2f} times (target 1.5)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for problem in (fdot, elastography):
            if problem.__name__ in sys.argv or len(sys.argv) == 1:
                problem(Path(folder))
