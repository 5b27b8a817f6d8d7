"""A resistivity survey against pyGIMLi."""

import logging
import os
from pathlib import Path

import numpy as np

import fenics_inverse as fi
from racing import race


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
        return problem, problem.reconstruct(error=0.03, check=False, **aim)

    problem, result = ours()
    gap = np.median(abs(problem.apparent_resistivities() / np.array(data["rhoa"]) - 1))
    print(f"  the apparent resistivities differ by {gap:.1e} in the median")
    print(
        f"  χ² is {result.misfit**2:.2f} on {cell_count(problem)} cells, against {chi2:.2f} on {cells}"
    )
    if gap > 0.01 or result.misfit**2 > chi2:
        raise SystemExit("The two sides do not do the same work.")
    race(ours, {"pyGIMLi ERTManager": theirs}, 3)
