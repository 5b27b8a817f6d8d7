"""The tests that hold on any number of ranks, run on two."""

from helpers import ROOT, run

FOLDERS = ["geometry/test_geometry.py", "model", "inversion"]


def test_on_two_ranks():
    paths = [ROOT / "tests" / name for name in FOLDERS]
    done = run("-m", "mpi4py", "-m", "pytest", "-xq", "-p", "no:cacheprovider", *paths, ranks=2)
    assert done.stdout.count(" passed") == 2
