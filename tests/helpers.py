"""What several test files need."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from fenics_inverse.algebra.operators import multiply

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent


def data_path(*parts):
    """A file of others' data, or a skip that says how to get it."""
    folder = os.environ.get("FENICS_INVERSE_DATA")
    if not folder or not Path(folder, *parts).exists():
        pytest.skip(f"needs {'/'.join(parts)} under FENICS_INVERSE_DATA; see docs/data.md")
    return Path(folder, *parts).resolve()


def run(*arguments, ranks=1, check=True, timeout=280, **options):
    """Run Python in new processes."""
    launcher = []
    if ranks > 1:
        launcher = [shutil.which("mpiexec", path=BIN) or "mpiexec", "-n", str(ranks)]
    command = [*launcher, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert not check or done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def run_demo(name, out, *flags, ranks=1):
    """Run a demo, and return its summary."""
    run(ROOT / "demos" / f"{name}.py", "--out", out, *flags, ranks=ranks)
    assert (out / "figure.png").stat().st_size > 10_000
    return summary_in(out)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def dense(matrix):
    """A serial PETSc operator as an array."""
    return np.column_stack([multiply(matrix, unit) for unit in np.eye(matrix.size[1])])


def relative_error(value, reference):
    return np.linalg.norm(np.asarray(value) - reference) / np.linalg.norm(reference)


def assert_objects(result, radius, resistive, conductive, within=1.0):
    """Each object's half-maximum region is centred on its place, and nothing else stands out."""
    field = result["conductivity"]
    points = field.function_space.tabulate_dof_coordinates()[:, :2] / radius
    cells = field.function_space.dofmap.list
    edges = np.vstack([cells[:, :2], cells[:, 1:3], cells[:, :3:2]])
    contrast = np.log(field.x.array / np.median(field.x.array))

    def region(inside, node):
        kept = edges[inside[edges].all(axis=1)]
        graph = sparse.coo_array((np.ones(len(kept)), kept.T), (len(points),) * 2)
        labels = sparse.csgraph.connected_components(graph, directed=False)[1]
        return labels == labels[node]

    for values, places in ((-contrast, resistive), (contrast, conductive)):
        standing_out = values > np.log(1.5)
        unexplained = standing_out & (np.linalg.norm(points, axis=1) <= within)
        for place in places:
            peak = np.argmax(values * (np.linalg.norm(points - place, axis=1) < 0.2))
            assert standing_out[peak]
            centre = points[region(values > values[peak] / 2, peak)].mean(axis=0)
            assert np.linalg.norm(centre - place) < 0.15
            unexplained &= ~region(standing_out, peak)
        assert not unexplained.any()
