import warnings

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from ufl import ds, dx, grad, inner

import fenics_inverse as fi

NOISE = fi.Noise(of_rms=0.002)
TURN = np.arange(24) * np.pi / 12


def conduction(size, unit=1.0, element=("DG", 0), comm=MPI.COMM_WORLD, initial=1.0):
    """Heat flows in at the rim of a disk, and is read there."""
    domain = fi.disk(radius=unit, size=unit * size, comm=comm)
    kappa = fi.Parameter("kappa", domain.space(*element), initial, positive=True)
    fluxes = [
        lambda x, a=a: np.exp(6 * (np.cos(a) * x[0] + np.sin(a) * x[1]) / unit - 6)
        for a in TURN[::2]
    ]
    return fi.ForwardModel(
        lambda u, v, flux: kappa * inner(grad(u), grad(v)) * dx + (u - flux) * v / unit * ds,
        domain.space("P", 1),
        sources=fluxes,
        observe=fi.PointValues(0.995 * unit * np.column_stack([np.cos(TURN), np.sin(TURN)])),
    )


def glow(domain, points, element=("P", 1), blur=0.01, **options):
    """A source that is seen through diffusion, which is linear and has a background of zero."""
    source = fi.Parameter("source", domain.space(*element), **options)
    return fi.ForwardModel(
        lambda u, v: (blur * inner(grad(u), grad(v)) + (u - source) * v) * dx,
        domain.space("P", 1),
        observe=fi.PointValues(points),
    )


def grid(count, dim):
    axis = (np.arange(count) + 0.5) / count
    return np.stack(np.meshgrid(*[axis] * dim), axis=-1).reshape(-1, dim)


def square(cells, cell_type=dolfinx.mesh.CellType.triangle):
    return fi.Domain(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, cells, cells, cell_type))


def assert_found(result, *expected, within=0.04, size=0.15):
    """Each expected object is a material, a centre and a size."""
    assert len(result.objects) == len(expected), result
    for material, centre, volume in expected:
        found = min(result.objects, key=lambda o: np.linalg.norm(np.subtract(o.centre, centre)))
        assert isinstance(found, fi.FoundObject)
        assert found.material == material, result
        assert found.centre == pytest.approx(centre, abs=within), result
        assert found.size == pytest.approx(volume, rel=size), result
        assert found.support > 5


VOID, METAL = fi.Sphere((-0.4, 0.2), 0.28), fi.Sphere((0.45, -0.25), 0.2)
BOTH = [("void", VOID.centre, np.pi * 0.28**2), ("metal", METAL.centre, np.pi * 0.2**2)]
MATERIALS = {"void": fi.Material(1e-3, relative=True), "metal": 100.0}


@pytest.fixture(scope="module")
def fine():
    return conduction(0.025)


@pytest.fixture(scope="module")
def data(fine):
    return NOISE.add_to(fine.predict({"kappa": fi.Phantom(2.0, (VOID, 2e-3), (METAL, 100))}))


@pytest.fixture(scope="module")
def model():
    return conduction(0.075)


@pytest.fixture(scope="module")
def found(model, data):
    return fi.find_objects(model, data, materials=MATERIALS)


def test_a_void_and_a_metal_in_an_unknown_background(found, model):
    assert_found(found, *BOTH)
    assert found.converged
    assert found.materials == pytest.approx({"background": 2, "void": 2e-3, "metal": 100}, rel=0.02)
    assert found.predicted == pytest.approx(model.predict(found.values))


def test_labels_probabilities_and_level_sets_agree(found):
    points = [VOID.centre, METAL.centre, (0, -0.6)]
    assert fi.values_at(found.labels, points).tolist() == [1, 2, 0]
    chances = [
        fi.values_at(found.probability(name), points) for name in ("void", "metal", "background")
    ]
    assert chances == pytest.approx(np.eye(3), abs=0.01)
    total = sum(found.probability(name).x.array for name in found.materials)
    assert total == pytest.approx(1)
    rim = np.array(VOID.centre) + 0.38 * np.column_stack([np.cos(TURN), np.sin(TURN)])
    assert fi.values_at(found.level_set("void"), rim) == pytest.approx(-0.1, abs=0.04)
    with pytest.raises(KeyError, match="no 'glass', only 'background'"):
        found.probability("glass")


def test_objects_are_saved_and_reported(found, tmp_path_factory):
    folder = MPI.COMM_WORLD.bcast(tmp_path_factory.mktemp("objects"))
    fi.save_result(found, folder / "result.h5")
    loaded = fi.load_result(folder / "result.h5")
    assert (loaded.objects, loaded.materials) == (found.objects, found.materials)
    assert fi.values_at(loaded.labels, [METAL.centre]) == 2
    assert fi.relative_error(loaded.probability("void"), found.probability("void")) < 1e-10
    summary = fi.write_report(loaded, folder)
    assert [entry["material"] for entry in summary["objects"]] == ["void", "metal"]
    assert b"probability_metal" in (folder / "result.vtu").read_bytes()


def test_other_units_and_a_continuous_field(data):
    result = fi.find_objects(
        conduction(0.075, 1e-3, ("P", 1)), data, materials=MATERIALS, noise=NOISE
    )
    scaled = [(name, 1e-3 * np.array(centre), 1e-6 * size) for name, centre, size in BOTH]
    assert_found(result, *scaled, within=4e-5, size=0.3)


def test_noise_alone_gives_no_object(fine, model):
    result = fi.find_objects(model, NOISE.add_to(fine.predict({"kappa": 2.0})), materials=MATERIALS)
    assert result.objects == []
    assert result.converged
    assert "No objects" in repr(result)


@pytest.mark.slow
def test_a_faint_object_that_the_first_image_lacks_is_born(fine, model):
    small = fi.Sphere((0.1, 0.65), 0.11)
    phantom = fi.Phantom(2.0, (fi.Sphere((-0.2, -0.4), 0.45), 2e-3), (small, 4.0))
    clean, materials = fine.predict({"kappa": phantom}), {"void": 2e-3, "rod": 4.0}
    # The noise moves so faint an object by about 0.05, so its place is judged over several draws.
    results = [
        fi.find_objects(model, NOISE.add_to(clean, seed=seed), materials=materials)
        for seed in range(4)
    ]
    assert results[0].history[0].details["objects"] == 1
    assert [[o.material for o in result.objects] for result in results] == [["void", "rod"]] * 4
    for place, (centre, radius) in enumerate([((-0.2, -0.4), 0.45), (small.centre, 0.11)]):
        found = [result.objects[place] for result in results]
        assert min(o.support for o in found) > 5
        assert np.mean([o.centre for o in found], axis=0) == pytest.approx(centre, abs=0.06)
        assert np.mean([o.size for o in found]) == pytest.approx(np.pi * radius**2, rel=0.4)


def test_the_wrong_materials_are_warned_of(model, data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fi.find_objects(model, data, materials={"metal": 100.0}, max_iterations=3)
    assert MPI.COMM_WORLD.rank or any("level was not reached" in str(w.message) for w in caught)
    assert not result.converged


@pytest.mark.ci
@pytest.mark.slow
def test_unknown_and_bounded_values_of_one_material_within_another():
    foam, rod, points = fi.Sphere((0.5, 0.5), 0.33), fi.Sphere((0.58, 0.5), 0.13), grid(20, 2)
    clean = glow(square(97), points).predict({"source": fi.Phantom(0, (foam, 1.0), (rod, 3.0))})
    result = fi.find_objects(
        glow(square(32, dolfinx.mesh.CellType.quadrilateral), points, ("DG", 0)),
        fi.Noise(of_rms=0.005).add_to(clean),
        materials={"foam": (0.5, 1.5), "rod": None},
        background=0.0,
    )
    assert result.materials == pytest.approx({"background": 0, "foam": 1, "rod": 3}, rel=0.08)
    ring = np.pi * (0.33**2 - 0.13**2)
    assert_found(
        result, ("rod", rod.centre, np.pi * 0.13**2), ("foam", (0.485, 0.5), ring), within=0.01
    )


@pytest.mark.slow
def test_two_balls_in_three_dimensions():
    balls, points = (
        [fi.Sphere((0.3, 0.35, 0.4), 0.2), fi.Sphere((0.7, 0.7, 0.65), 0.16)],
        grid(7, 3),
    )
    phantom = fi.Phantom(1.0, (balls[0], 3.0), (balls[1], -1.0))
    clean = glow(fi.box((0,) * 3, (1,) * 3, (23,) * 3), points, ("DG", 0), 0.03).predict(
        {"source": phantom}
    )
    result = fi.find_objects(
        glow(fi.box((0,) * 3, (1,) * 3, (12,) * 3), points, ("DG", 0), 0.03),
        fi.Noise(of_rms=0.01).add_to(clean),
        materials={"hot": 3.0, "cold": -1.0},
    )
    sizes = [4 / 3 * np.pi * ball.radius**3 for ball in balls]
    assert_found(
        result, ("hot", balls[0].centre, sizes[0]), ("cold", balls[1].centre, sizes[1]), within=0.02
    )


@pytest.mark.parametrize("seed", [0, 1])  # with the second, the first outline reaches the wall
def test_a_patch_of_the_boundary_beside_an_unknown_number(seed):
    def plate(cells):
        domain = fi.box((0, 0), (1, 0.15), (cells, cells // 5))
        leak = fi.Parameter("leak", domain.part("bottom").space("DG", 0), 1.0, positive=True)
        power = fi.Parameter("power", domain, 1.0)
        return fi.ForwardModel(
            lambda u, v: (
                inner(grad(u), grad(v)) * dx
                + leak * u * v * domain.ds("bottom")
                - power * v * domain.ds("top")
            ),
            domain.space("P", 1),
            observe=fi.PointValues([(x, 0.15) for x in np.linspace(0, 1, 80)]),
        )

    truth = {"leak": fi.Phantom(1.0, (fi.Block([0.56], [0.8]), 6.0)), "power": 2.0}
    data = fi.Noise(of_rms=1e-3).add_to(plate(175).predict(truth), seed=seed)
    result = fi.find_objects(
        plate(60), data, materials={"rust": 6.0}, background=1.0, mixing="linear"
    )
    assert_found(result, ("rust", (0.68, 0), 0.24), within=0.01, size=0.05)
    assert result["power"] == pytest.approx(2, rel=0.02)


@pytest.mark.slow
def test_a_rule_of_ones_own_gives_the_cut_cells_their_values():
    points, disk = grid(12, 2), fi.Sphere((0.5, 0.5), 0.25)
    data = glow(square(61), points).predict({"source": fi.Phantom(1.0, (disk, 9.0))})
    result = fi.find_objects(
        glow(square(16), points, ("DG", 0)),
        fi.Noise(of_rms=0.02).add_to(data),
        materials={"dye": 9.0},
        background=1.0,
        mixing=lambda shares, values: values[0] + (values[1] - values[0]) * shares[1] ** 4,
    )
    # That rule gives a cut cell less than its share, so the outline lies further out.
    assert result.objects[0].size > 1.1 * np.pi * 0.25**2
    field = result["source"]
    total = MPI.COMM_WORLD.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(field * dx)))
    assert total == pytest.approx(1 + 8 * np.pi * 0.25**2, rel=0.02)


def sparse_glow(phantom, **options):
    """So few sensors that each sees a place of its own."""
    points = grid(12, 2)
    data = fi.Noise(of_rms=0.02).add_to(glow(square(75), points).predict({"source": phantom}))
    return glow(square(30), points, ("DG", 0), **options), data


def test_a_positive_source_mixes_linearly():
    disk = fi.Sphere((0.4, 0.55), 0.1)
    model, data = sparse_glow(fi.Phantom(1.0, (disk, 100.0)), initial=1.0, positive=True)
    result = fi.find_objects(model, data, materials={"dye": 100.0})
    assert_found(result, ("dye", disk.centre, np.pi * 0.01), size=0.05)


def test_a_material_that_fills_most_of_the_domain():
    model, data = sparse_glow(fi.Phantom(1.0, (lambda x: x[1] < 0.64, 3.0)))
    assert_found(fi.find_objects(model, data, materials={"clay": 3.0}), ("clay", (0.5, 0.32), 0.64))


@pytest.mark.filterwarnings("ignore::fenics_inverse.DataWarning")
def test_an_outlier_among_sparse_data_is_no_object():
    disk = fi.Sphere((0.4, 0.55), 0.15)
    model, data = sparse_glow(fi.Phantom(1.0, (disk, 3.0)))
    data[0, ::5], data[0, 21] = np.nan, 50.0
    result = fi.find_objects(model, data, materials={"dye": 3.0})
    assert_found(result, ("dye", disk.centre, np.pi * 0.15**2))
    assert (0, 21) in result.outliers
    image = fi.reconstruct(model, data)
    assert [0, 21] in [*image.settings["findings"].get("suspects", []), *map(list, image.outliers)]


def test_a_relative_material_must_lie_within_the_fields_bounds():
    model, data = sparse_glow(1.0, initial=1.0, bounds=(0.5, 4))
    with pytest.raises(ValueError, match="outside the bounds of 'source'"):
        fi.find_objects(model, data, materials={"void": fi.Material(1e-3, relative=True)})


@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="needs several ranks")
def test_ranks_do_not_change_the_objects(found, data):
    alone = fi.find_objects(conduction(0.075, comm=MPI.COMM_SELF), data, materials=MATERIALS)
    for ours, theirs in zip(found.objects, alone.objects, strict=True):
        assert (*ours.centre, ours.size) == pytest.approx((*theirs.centre, theirs.size), abs=3e-3)


def test_a_callback_stops_the_search(model, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fi.ConvergenceWarning)
        result = fi.find_objects(model, data, materials=MATERIALS, callback=lambda *_: True)
    assert (result.stop_reason, len(result.history), len(result.objects)) == ("callback", 1, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"materials": [1.0]}, "by name"),
        ({"materials": {"void": 0.0}}, "take a thousandth"),
        ({"materials": {"a": (3, 2)}}, "no room"),
        ({"materials": {"a": np.inf}}, "finite"),
        ({"materials": {"a": "steel"}}, "a number, a pair of bounds or None"),
        ({"materials": {"a": 2.0, "b": 2.0}}, "'b' has the value of 'a'"),
        ({"materials": {"a": 2.0}, "background": 2.0}, "value of 'background'"),
        ({"materials": {"background": 2.0}}, "argument of its own"),
        ({"materials": {"a": 2.0}, "mixing": "mean"}, "one of linear"),
        ({"materials": {"a": 2.0}, "field": "kapa"}, "Did you mean 'kappa'"),
        ({"materials": {"a": 2.0}, "prior": fi.Fixed()}, "cannot be Fixed"),
        (
            {"materials": {"a": fi.Material(2, relative=True)}, "background": 0},
            "background of zero",
        ),
        ({"materials": {"a": 2.0}, "perimeter": 0}, "must be positive"),
    ],
)
def test_bad_input_is_named(model, data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fi.find_objects(model, data, **options)


def test_a_material_near_the_background_is_not_taken_to_fill_the_domain():
    disk = fi.Sphere((0.4, 0.55), 0.25)
    model, data = sparse_glow(fi.Phantom(1.0, (disk, 9.0)))
    result = fi.find_objects(model, data, materials={"dye": 9.0, "pale": 0.0})
    assert_found(result, ("dye", disk.centre, np.pi * 0.25**2))
    assert result.history[0].misfit < 2
