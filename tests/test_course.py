import os

import pytest

from helpers import ROOT, run

LESSONS = sorted((ROOT / "course").glob("*.py"))


@pytest.mark.parametrize("lesson", LESSONS, ids=lambda path: path.stem)
def test_lesson_runs_and_its_solutions_hold(lesson, tmp_path):
    solutions = (lesson.parent / "solutions" / lesson.name).read_text()
    assert "## Exercises" in lesson.read_text()
    assert solutions.count("assert") >= solutions.count("# %%") >= 2
    (tmp_path / "lesson.py").write_text(lesson.read_text() + solutions)
    run(tmp_path / "lesson.py", cwd=tmp_path, env={**os.environ, "MPLBACKEND": "agg"})
