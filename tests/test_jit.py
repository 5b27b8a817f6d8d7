import os

import pytest

from helpers import run


@pytest.mark.parametrize(
    ("age", "ranks"), [(0, 1), (3600, 1), pytest.param(0, 2, marks=pytest.mark.ranks)]
)
def test_a_lock_from_a_killed_compilation_is_got_around(tmp_path, age, ranks):
    script = (
        "import fenics_inverse as fi; assert fi.Regions(fi.box([0], [3], [4]), None).sizes == 3"
    )
    settings = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)}}
    run("-c", script, **settings)
    (lock,) = tmp_path.glob("fenics/*.c")
    for other in set(tmp_path.glob("fenics/*")) - {lock}:
        other.unlink()
    os.utime(lock, (lock.stat().st_mtime - age,) * 2)
    run("-c", script, ranks=ranks, **settings)
    assert len(list(tmp_path.glob("fenics/*.cached"))) == (age > 0)  # only an old lock is removed
    assert not list(tmp_path.glob("fenics/beside*"))
