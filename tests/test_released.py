"""Programs that were written against earlier releases."""

import os
from pathlib import Path

import pytest

from helpers import ROOT, run

FOLDER = Path(os.environ.get("FENICS_INVERSE_RELEASED", ROOT.parent / "shared" / "released"))
pytestmark = pytest.mark.skipif(
    not FOLDER.is_dir(), reason="needs FENICS_INVERSE_RELEASED; see docs/data.md"
)


def test_no_released_name_or_flag_is_lost():
    assert run(FOLDER / "interface.py").stdout.startswith("0 breaks")


@pytest.mark.ci
@pytest.mark.slow
@pytest.mark.parametrize("program", sorted(FOLDER.glob("programs/*.py")), ids=lambda p: p.stem)
def test_released_program_passes(program, tmp_path):
    assert run(program, cwd=tmp_path, check=False).returncode == 0
