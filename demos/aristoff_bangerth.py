"""The Bayesian benchmark of Aristoff and Bangerth (SIAM Review 65, 2023), by Hamiltonian Monte Carlo.

-∇·(θ∇u) = 10 on the unit square, with θ constant on each of 8 × 8 squares, from 169 values of u.
--data takes those as a text file. Without it they are simulated as the authors did, on a finer mesh
and with no noise. With --paper one chain takes about 140,000 solves, and otherwise a short one does.

draws.npy   θ after the warm-up, shape (draws, 64), with x running fastest
traces.png  the chain
"""

import dataclasses
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from ufl import dx, grad, inner

import fenics_inverse as fi
from common import arguments, report, say
from fenics_inverse import toolkit

SENSORS = np.mgrid[1:14, 1:14].reshape(2, -1).T / 14
# The authors' prior is a density in θ. In ln θ it has the mean 4.
NOISE, PRIOR = fi.Noise(absolute=0.05), fi.Gaussian(mean=np.exp(4), deviation=2)


def square_of(x: np.ndarray) -> np.ndarray:
    return (np.floor(8 * x[0]) + 8 * np.floor(8 * x[1])).astype(np.int32)


# The model
def membrane(cells: int = 32) -> fi.ForwardModel:
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_SELF, cells, cells, dolfinx.mesh.CellType.quadrilateral
    )
    every = np.arange(cells**2, dtype=np.int32)
    tags = dolfinx.mesh.meshtags(
        mesh, 2, every, square_of(dolfinx.mesh.compute_midpoints(mesh, 2, every).T)
    )
    squares = fi.Regions(domain := fi.Domain(mesh, cell_tags=tags), range(64), cells=True)
    theta = fi.Parameter("theta", squares, initial=1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v: theta * inner(grad(u), grad(v)) * squares.measure(degree=2) - 10 * v * dx,
        domain.space("P", 1),
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues(SENSORS),
    )


def measured(path: Path) -> np.ndarray:
    values = []
    for number, line in enumerate(toolkit.read_lines(path), 1):
        try:
            values += map(float, line.partition("#")[0].replace(",", " ").split())
        except ValueError:
            raise toolkit.file_error(path, "expected only numbers.", number) from None
    if len(values) != len(SENSORS):
        raise toolkit.file_error(path, f"it holds {len(values)} numbers, not {len(SENSORS)}.")
    return np.array(values)


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--data", type=Path, help="the 169 measurements")
    options, model = parser.parse_args(), membrane()
    truth = np.ones(64)
    truth[[9, 10, 17, 18]], truth[[45, 46, 53, 54]] = 0.1, 10
    try:
        data = measured(options.data) if options.data else membrane(128).predict({"theta": truth})
    except fi.FileError as error:
        parser.error(str(error))
    budget = 138_000 if options.paper else 10_000
    chains = fi.sample(model, data, noise=NOISE, prior=PRIOR, chains=1, solves=budget)
    (draws,), counts = chains.draws("theta"), model.counts
    # Each factorisation is tested by one solve more, which is no run of the model.
    solves = counts["solves"] - counts["factorisations"]
    size = np.median(chains.uncertainty["effective_sizes"]["theta"])
    say(f"{chains}\n{solves} solves, or {solves / size:.0f} per effective sample in the median")

    # The pictures. Every rank has run the same chain.
    if MPI.COMM_WORLD.rank == 0:
        with fi.toolkit.replacing(options.out / "draws.npy") as scratch:
            np.save(scratch, draws)
        board = dolfinx.mesh.create_unit_square(
            MPI.COMM_SELF, 8, 8, dolfinx.mesh.CellType.quadrilateral
        )
        cells, logs = fi.Domain(board).space("DG", 0), np.log(draws)

        def on_board(values: np.ndarray) -> dict:
            return {"ln_theta": fi.interpolate(lambda x: values[square_of(x)], cells)}

        spread = {"kind": chains.uncertainty["kind"], "deviations": on_board(logs.std(axis=0))}
        shared = {field.name: getattr(chains, field.name) for field in dataclasses.fields(chains)}
        image = fi.Result(**shared | {"values": on_board(logs.mean(axis=0)), "uncertainty": spread})
        extra = {
            "solves": solves,
            "solves_per_effective_sample": solves / size,
            "mean_theta": draws.mean(axis=0),
        }
        report(
            image, options.out, truth=None if options.data else on_board(np.log(truth)), extra=extra
        )
    fi.plot_traces(chains, path=options.out / "traces.png")
