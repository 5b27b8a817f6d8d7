"""Fields that are known, constant or cut off in some regions."""

import functools

import numpy as np
import pytest
from ufl import dx

import fenics_inverse as fi
from fenics_inverse.algebra.arrays import global_max
from fenics_inverse.geometry.spaces import owned_size

NOISE = fi.Noise(absolute=0.004)
KNOWN = {"noise": NOISE, "trust_noise": True}
# Without the nodes on their outlines.
WATER, PIPE = fi.Block((-1, 0.7501), (2, 2)), fi.Block((0.626, 0.251), (0.874, 0.499))
TRUTH = fi.Phantom(2.0, (WATER, 0.5), (PIPE, 4.0), (fi.Sphere((0.3, 0.4), 0.16), 3.0))
REGIONS = {"water": 0.5, "pipe": "constant"}


@functools.cache
def site(cells=16):
    domain = fi.box((0, 0), (1, 1), (cells, cells))
    domain.tag_cells({"water": WATER, "pipe": PIPE})
    return domain


@functools.cache
def survey(element=("P", 1), cells=16, positive=False):
    f = fi.Parameter("f", site(cells).space(*element), initial=1.0, positive=positive)
    sensors = fi.PointValues(np.mgrid[0.05:1:0.1, 0.05:1:0.1].reshape(2, -1).T)
    residual = lambda u, v: fi.forms.diffusion(u, v, 0.02, 1.0, f)  # noqa: E731
    return fi.ForwardModel(residual, site(cells).space("P", 2), observe=sensors)


@functools.cache
def data():
    return NOISE.add_to(survey(("DG", 0), 40).predict({"f": TRUTH}), seed=0)


def span(field, where):
    """The least and the greatest value at the nodes in a shape."""
    values = field.x.array[where(field.function_space.tabulate_dof_coordinates().T)]
    return [sign * global_max(site().comm, sign * values) for sign in (-1, 1)]


@pytest.mark.parametrize(
    ("element", "positive"),
    [(("DG", 0), False), (("P", 1), True), pytest.param(("P", 2), False, marks=pytest.mark.slow)],
)
def test_regions_are_known_or_constant(element, positive):
    model = survey(element, positive=positive)
    result = fi.reconstruct(model, data(), prior=fi.TotalVariation(regions=REGIONS), **KNOWN)
    assert span(result["f"], WATER) == pytest.approx([0.5, 0.5], rel=1e-12)
    low, high = span(result["f"], PIPE)
    assert high - low < 1e-10 and low == pytest.approx(4, rel=0.15)
    assert result.converged


@pytest.mark.parametrize("element", [("DG", 0), ("P", 1), ("DG", 1, (2,))])
def test_a_jump_at_an_outline_is_free_and_the_matrix_is_the_gradient(element):
    space = site().space(*element)
    owned, width = owned_size(space), space.dofmap.bs
    cells = site().space("DG", 0) if element[0] == "DG" else space
    inside = fi.interpolate(lambda x: 1.0 * PIPE(x), cells)
    step = np.repeat(fi.interpolate(inside, site().space(*element[:2])).x.array, width)[:owned]
    field, dice = fi.interpolate(np.zeros(space.value_shape), space), np.random.default_rng(0)
    field.x.array[:owned] = values = dice.normal(size=owned)
    frozen = fi.LaggedPrior(fi.TotalVariation(5.0, regions={"pipe": "free"}), field)
    assert frozen.value(values + 7 * step) == pytest.approx(frozen.value(values), rel=1e-12)
    change = 1e-5 * dice.normal(size=owned)
    slope = site().comm.allreduce((frozen.matrix @ field.x.petsc_vec).array @ change)
    rise = frozen.value(values + change) - frozen.value(values - change)
    assert slope == pytest.approx(rise / 2, rel=1e-5)


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
def test_the_minimiser_is_the_dense_one():
    line = fi.box([0], [8], [8])
    f = fi.Parameter("f", line.space("DG", 0))
    middles = np.arange(8) + 0.5
    model = fi.ForwardModel(
        lambda u, v: (u - f) * v * dx, line.space("DG", 0), observe=fi.PointValues(middles)
    )
    d = np.array([1.0, 3, 2, 9, 7, 4, 6, 0])
    regions = {
        fi.Block((3,), (5,)): "constant",
        fi.Block((5,), (7,)): "free",
        fi.Block((7,), (8,)): 5,
    }
    options = {"noise": fi.Noise(absolute=1.0), "trust_noise": True, "beta": 1.0}
    result = fi.lagged_diffusivity(model, d, prior=fi.Tikhonov(regions=regions), **options)

    def smoothed(part):
        differences = np.diff(np.eye(len(part)), axis=0)
        return np.linalg.solve(np.eye(len(part)) + differences.T @ differences, part)

    expected = [*smoothed(d[:3]), 8, 8, *smoothed(d[5:7]), 5]
    assert fi.values_at(result["f"], middles) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("where", ["water", WATER, fi.Block((0.2, 0.7), (0.8, 0.9))])
@pytest.mark.filterwarnings("ignore")  # a value without a cut fits poorly on this mesh
def test_pins_hold_the_inside_of_a_region(where):
    prior = fi.TotalVariation(pinned=where, reference=0.5, free_level=False)
    field = fi.reconstruct(survey(), data(), prior=prior, max_iterations=2, **KNOWN)["f"]
    assert span(field, WATER if where == "water" else where) == pytest.approx([0.5, 0.5])


@pytest.mark.slow
def test_a_field_on_a_coarser_mesh_resumes_from_a_checkpoint(tmp_path):
    model = fi.Reparametrised(survey(("DG", 0)), {"f": site(8).space("DG", 0)})

    def solve(**options):
        prior = fi.TotalVariation(regions={lambda x: x[1] > 0.75: 0.5, "pipe": "constant"})
        return fi.reconstruct(model, data(), prior=prior, **KNOWN, **options)["f"]

    checkpoint = fi.Checkpoint(site().comm.bcast(tmp_path) / "run.h5")
    solve(checkpoint=checkpoint, max_iterations=2)
    resumed = solve(checkpoint=checkpoint)
    assert resumed.x.array == pytest.approx(solve().x.array, abs=1e-3)
    assert span(resumed, WATER) == pytest.approx([0.5, 0.5])


def test_knowing_the_regions_improves_an_image_from_noisy_data():
    model, noise = survey(("DG", 0)), fi.Noise(absolute=0.03)
    noisy = noise.add_to(data(), seed=1)
    alone, helped = (
        fi.relative_error(fi.reconstruct(model, noisy, noise=noise, prior=prior)["f"], TRUTH)
        for prior in (None, fi.TotalVariation(regions=REGIONS))
    )
    assert helped < 0.7 * alone


@pytest.mark.slow
def test_a_known_region_has_no_uncertainty():
    model, prior = survey(("DG", 0)), fi.TotalVariation(regions=REGIONS)
    deviation = fi.laplace(model, data(), noise=NOISE, prior=prior).deviation("f")
    low, high = span(deviation, PIPE)
    assert span(deviation, WATER)[1] < 1e-8 and 0 < low == pytest.approx(high, rel=1e-6)


@pytest.mark.parametrize(
    ("regions", "method", "words"),
    [
        ({"water": "known"}, fi.reconstruct, '"constant" or "free"'),
        ({"top": 1.0}, fi.reconstruct, "facet tag"),
        ({lambda x: x[0] > 5: 1.0}, fi.reconstruct, "is empty"),
        ({fi.Block((0.5, 0), (0.56, 1)): 1.0}, fi.reconstruct, "too thin"),
        (REGIONS, fi.bregman_gradient, "regions"),
    ],
)
def test_what_cannot_be_done_is_named(regions, method, words):
    with pytest.raises(ValueError, match=words):
        method(survey(), data(), noise=NOISE, prior=fi.TotalVariation(regions=regions))
