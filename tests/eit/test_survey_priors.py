"""What is known of the ground before a survey: a baseline, a background, or a lake's water."""

import numpy as np
import pytest
from dolfinx import fem

import fenics_inverse as fi

DIPOLES = [(a + 1, a, a + 1 + n, a + 2 + n) for n in range(1, 5) for a in range(1, 9 - n)]
LAYOUT = fi.Survey([(2.0 * k, 0.0) for k in range(10)], DIPOLES)
CAVE, PLUME = (fi.Sphere((5.0, -1.5), 1.5), 1000.0), (fi.Sphere((13.0, -1.0), 1.5), 50.0)
BED = [(0, -0.5), (7, -2), (11, -2), (18, -0.5)]


@pytest.fixture(scope="module")
def line():
    return fi.ERT(LAYOUT, size=1.2)


def is_water(x):
    return x[1] > np.interp(x[0], *np.transpose(BED))


def test_a_repeat_survey_shows_only_its_change_from_a_saved_baseline(line, tmp_path):
    fine = fi.ERT(LAYOUT, size=0.6)
    first = fine.simulate(fi.Phantom(100.0, CAVE), error=0.02)
    later = fine.simulate(fi.Phantom(100.0, CAVE, PLUME), error=0.02, seed=1)
    path = line.domain.comm.bcast(tmp_path / "baseline.h5")
    fi.save_result(line.reconstruct(first), path)
    baseline = fi.load_result(path)
    image, places = baseline["resistivity"], [(13, -1), (5, -1.5), (1, -1), (9, -3)]
    assert line.simulate(image).resistances == pytest.approx(
        baseline.predicted / line.model.factors, rel=0.01
    )
    for options in (
        {"prior": fi.TotalVariation(reference=image)},
        {"prior": fi.Matern(mean=image, length=4, deviation=0.3), "start": baseline.values},
    ):
        result = line.reconstruct(later, **options)
        change = fi.values_at(result["resistivity"], places) / fi.values_at(image, places)
        assert change[0] < 0.7
        assert change[1:] == pytest.approx(1, abs=0.15)


def test_a_baseline_from_elsewhere_is_refused(line):
    elsewhere = fi.interpolate(100.0, fi.box((100, -5), (120, 0), (20, 5)).space("DG", 0))
    with pytest.raises(ValueError, match="does not cover"):
        line.reconstruct(line.simulate(100.0), start={"resistivity": elsewhere})


def test_a_posterior_scales_with_the_ground_and_lives_on_the_section(line):
    prior = fi.Matern(length=10.0, deviation=1.0)
    low, high = (
        line.reconstruct(line.simulate(ground, error=0.02), prior=prior, method=fi.laplace)
        for ground in (1.0, 1000.0)
    )
    assert high["resistivity"].x.array == pytest.approx(1000 * low["resistivity"].x.array, rel=0.01)
    assert high.data == pytest.approx(1000, rel=0.1)
    ends, (draw,) = high.interval("resistivity"), high.samples(1)
    assert (ends[0].x.array < 1000).all() and (ends[1].x.array > 1000).all()
    for field in (*ends, draw["resistivity"], high.deviation("resistivity")):
        assert field.function_space.mesh is line.section.mesh


def test_water_is_held_down_to_a_bed_that_the_cells_follow():
    truth = fi.Phantom(100.0, (is_water, 25.0))
    survey = fi.ERT(LAYOUT, size=0.6, layers=[BED]).simulate(truth, error=0.02)
    lake = fi.ERT(survey, size=1.2, layers=[BED])
    wet = fi.interpolate(lambda x: 1.0 * is_water(x), lake.section.space("DG", 0))
    area = fem.assemble_scalar(fi.toolkit.compile_form(wet * lake.section.dx()))
    assert lake.domain.comm.allreduce(area) == pytest.approx(2 * 4 * 0.5 + 2 * 7 * 1.25 + 4 * 2)
    field = lake.reconstruct(prior=fi.TotalVariation(regions={is_water: 25.0}))["resistivity"]
    assert field.x.array[wet.x.array > 0] == pytest.approx(25)
    assert field.x.array[wet.x.array == 0] == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("layer", [np.nan, BED[::-1], [0, -1], []])
def test_an_interface_that_cannot_be(layer):
    with pytest.raises(ValueError, match="an elevation, or points"):
        fi.ERT(LAYOUT, layers=[layer])


@pytest.mark.slow
def test_objects_are_found_in_a_trunk():
    angles = np.arange(12) * np.pi / 6
    around = [(a, a + 1, m, m + 1) for a in range(1, 10) for m in range(a + 2, 12)]
    layout = fi.Survey(0.3 * np.column_stack([np.cos(angles), np.sin(angles)]), around)
    hollow = fi.Phantom(100.0, (fi.Sphere((0.1, 0.0), 0.1), 1000.0))
    trunk = fi.ERT(fi.ERT(layout, size=0.025).simulate(hollow, error=0.02))
    result = trunk.reconstruct(method=fi.find_objects, materials={"hollow": 1000.0})
    (found,) = result.objects
    assert found.centre[:2] == pytest.approx((0.1, 0), abs=0.02)
    assert found.size == pytest.approx(0.01 * np.pi, rel=0.25)
    assert fi.values_at(result.probability("hollow"), [(0.1, 0)]) > 0.9
