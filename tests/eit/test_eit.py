import itertools

import numpy as np
import pytest
from dolfinx import fem

import fenics_inverse as fi
from fenics_inverse.eit import noise as eit_noise
from helpers import assert_objects, data_path

KIT4 = fi.read_tank("kit4")

# Centres in tank radii, model-labelled from the photos: the resistive ones, then the conductive.
KIT4_OBJECTS = {
    "1_1": ([(-0.04, 0.53)], []),
    "1_2": ([], [(-0.08, 0.32)]),
    "2_1": ([(-0.45, -0.22), (0.47, 0.23)], []),
    "2_2": ([(-0.45, -0.22), (-0.20, 0.62)], []),
    "2_4": ([], [(0.53, 0.20), (0.22, -0.45)]),
    "4_4": ([(0.20, -0.48)], [(0.52, -0.05)]),
}


def kit4_data(case):
    return fi.read_eit_data(data_path("kit4", f"datamat_{case}.mat"))


@pytest.fixture(scope="module")
def kit4():
    return fi.EIT(KIT4, kit4_data("1_0"))


@pytest.mark.slow
def test_electrode_model_converges_to_the_series_solution():
    tank = fi.Tank(radius=1.0, electrodes=fi.Electrodes(count=16, width=np.pi / 16))
    cosine = tank.centres[:, :1]
    patterns = fi.EITData(cosine, np.eye(16))
    errors = [
        abs(fi.EIT(tank, patterns, size=size).simulate(1.0, 0.1).voltages - 3.15834 * cosine).max()
        for size in (0.05, 0.025, 0.0125)
    ]
    assert errors[2] < errors[1] / 3 < errors[0] / 9
    assert errors[2] < 1e-3


def test_electrode_model_conserves_current_and_is_reciprocal():
    tank = fi.Tank(
        radius=0.1, height=0.05, electrodes=fi.Electrodes(width=0.03, angles=[0, 70, 130, 250])
    )
    problem, contacts = fi.EIT(tank, fi.EITData.pairs(4)), np.array([0.01, 0.02, 0.005, 0.03])
    sigma = fi.Phantom(1.0, (fi.Sphere((0.03, 0.02), 0.04), 7.0))
    voltages = problem.simulate(sigma, contacts).voltages
    assert voltages == pytest.approx(voltages.T, rel=1e-10)
    u, potentials = problem.model.solve({"conductivity": sigma, "contact": contacts})[1]
    drops = [fem.Constant(problem.domain.mesh, U) - u for U in potentials]
    flows = [
        fem.assemble_scalar(fem.form(drop * problem.domain.ds(i + 1)))
        for i, drop in enumerate(drops)
    ]
    assert tank.height * np.array(flows) / contacts == pytest.approx([0, 1e-3, -1e-3, 0], abs=1e-12)


@pytest.mark.parametrize("case", KIT4_OBJECTS)
def test_kit4_objects_are_where_the_photos_have_them(kit4, case):
    result = kit4.reconstruct(kit4_data(case))
    assert result.converged
    assert_objects(result, 0.14, *KIT4_OBJECTS[case])


@pytest.mark.parametrize("reference", [None, "1_0"])
def test_kit4_three_objects_have_water_between_them(kit4, reference):
    places = [(-0.45, 0.12), (0.20, 0.57), (0.45, -0.33)]  # model-labelled, in tank radii
    result = kit4.reconstruct(kit4_data("3_1"), reference=reference and kit4_data(reference))
    assert result.converged
    assert_objects(result, 0.14, places, [])
    field = result["conductivity"]
    water, centres = np.median(field.x.array), 0.14 * np.array(places)
    assert fi.values_at(field, centres).max() < water / 3
    # Nothing between them stands out, by the measure of `assert_objects`.
    for ends in itertools.combinations(centres, 2):
        assert fi.values_at(field, np.linspace(*ends, 30)).max() > water / 1.5
    assert fi.values_at(field, [centres.mean(axis=0)]) > water / 1.5


def test_a_large_insulator_does_not_drive_the_contacts_to_zero():
    patterns, phantom = fi.EITData.pairs(16), fi.Phantom(0.02, (fi.Sphere((-0.06, 0), 0.05), 1e-4))
    data = fi.EIT(KIT4, patterns, size=0.004).simulate(phantom, 0.02, noise=fi.Noise(relative=3e-3))
    assert 0.008 < np.median(fi.EIT(KIT4, patterns).reconstruct(data)["contact"]) < 0.05


def test_kit4_water_is_flat(kit4):
    field = kit4.reconstruct(kit4_data("1_0"))["conductivity"]
    inner = np.linalg.norm(field.function_space.tabulate_dof_coordinates(), axis=1) < 0.8 * 0.14
    assert field.x.array[inner] == pytest.approx(0.019, rel=0.1)
    assert field.x.array[inner].max() < 1.1 * field.x.array[inner].min()


def test_kit4_against_a_reference(kit4):
    result = kit4.reconstruct(kit4_data("4_4"), reference=kit4_data("1_0"))
    assert_objects(result, 0.14, *KIT4_OBJECTS["4_4"])


@pytest.mark.parametrize("case", ["2_2", "4_4"])
def test_noise_ten_times_too_low_warns_and_still_shows_the_objects(kit4, case):
    data = kit4_data(case)
    with pytest.warns(fi.ConvergenceWarning, match="noise level was not reached"):
        result = kit4.reconstruct(
            data, noise=fi.Noise(absolute=eit_noise.estimate_noise(data) / 10)
        )
    assert (result.converged, result.stop_reason) == (False, "stalled")
    assert_objects(result, 0.14, *KIT4_OBJECTS[case])


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
@pytest.mark.parametrize(("misplacement", "noise"), [(0.0, 1e-3), (0.1, 1e-4)])
@pytest.mark.slow
def test_trigonometric_instrument_with_a_floating_ground(misplacement, noise):
    random = np.random.default_rng(0)
    angles = 11.25 * np.arange(32) + misplacement * random.normal(size=32)
    real, drawn = (
        fi.Tank(radius=0.15, height=0.02, electrodes=fi.Electrodes(width=0.02, **spacing))
        for spacing in ({"angles": list(angles)}, {"count": 32})
    )
    phantom = fi.Phantom(
        0.4, (fi.Sphere((0.06, 0), 0.035), 0.05), (fi.Sphere((-0.03, 0.07), 0.03), 2)
    )
    patterns = fi.EITData.trigonometric(32)
    contacts = 2e-3 * np.exp(0.3 * random.normal(size=32))
    clean = fi.EIT(real, patterns, size=0.004).simulate(phantom, contacts).voltages
    data = patterns.with_voltages(fi.Noise(of_rms=noise).add_to(clean) + random.normal(size=31))
    result = fi.EIT(drawn, data).reconstruct(data)
    assert_objects(result, 0.15, [(0.4, 0)], [(-0.2, 0.47)], within=0.9)
    assert np.corrcoef(np.log(result["contact"]), np.log(contacts))[0, 1] > 0.8


@pytest.mark.parametrize("dense_limit", [1e7, 0])
@pytest.mark.parametrize("kind", ["typical", "white"])
def test_noise_estimate_finds_the_level(kind, dense_limit, monkeypatch):
    monkeypatch.setattr(eit_noise, "_MOST_DENSE_ENTRIES", dense_limit)
    currents = np.hstack([fi.EITData.pairs(16, skip=skip).currents for skip in (0, 2)])
    patterns = fi.EITData(currents, fi.EITData.pairs(16).measurements)
    clean = fi.EIT(KIT4, patterns, size=0.02).simulate(
        fi.Phantom(1, (fi.Sphere((0.05, 0), 0.04), 9)), 1e-3
    )
    level = 2 * eit_noise.typical_noise(clean) if kind == "typical" else 2e-3 * clean.voltages.max()
    noisy = clean.with_voltages(fi.Noise(absolute=level).add_to(clean.voltages))
    assert np.median(eit_noise.estimate_noise(noisy) / level) == pytest.approx(1, abs=0.2)


def test_data_with_no_redundancy_give_no_estimate():
    data = fi.EITData.pairs(16).with_voltages(np.where(np.tri(16, k=-2), 1.0, np.nan))
    assert eit_noise.estimate_noise(data) is None


def test_mistakes_are_named():
    good = fi.EITData.pairs(16).with_voltages(np.eye(16))
    with pytest.raises(ValueError, match="pattern 1 do not sum to zero"):
        fi.EITData(abs(good.currents), good.measurements)
    with pytest.raises(
        ValueError, match=r"shape \(16, 15\), but 16 channels and 16 current patterns"
    ):
        good.with_voltages(np.ones((16, 15)))
    with pytest.raises(ValueError, match="for 8 electrodes, but the tank has 16"):
        fi.EIT(KIT4, fi.EITData.pairs(8))
    problem = fi.EIT(KIT4, good, size=0.03)
    data = problem.simulate(1.0, 1e-3)
    with pytest.raises(ValueError, match="reference data were measured with other patterns"):
        problem.reconstruct(
            data, reference=fi.EITData.pairs(16, skip=1).with_voltages(data.voltages)
        )
    with pytest.raises(ValueError, match="opposite sign"):
        problem.reconstruct(data.with_voltages(-data.voltages))


@pytest.fixture(scope="module")
def kit4_cells():
    return fi.EIT(KIT4, kit4_data("1_0"), element=("DG", 0))


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
@pytest.mark.parametrize("case", ["1_0", *KIT4_OBJECTS])
def test_kit4_objects_are_counted_and_named(kit4_cells, case):
    objects = kit4_cells.find_objects(kit4_data(case)).objects
    for material, places in zip(
        ("insulator", "conductor"), KIT4_OBJECTS.get(case, ([], [])), strict=True
    ):
        centres = [np.divide(o.centre, 0.14) for o in objects if o.material == material]
        assert len(centres) == len(places)
        for place in places:
            assert np.linalg.norm(np.subtract(centres, place), axis=1).min() < 0.1


def test_drifting_water_and_contacts_leave_a_flat_image():
    random, patterns = np.random.default_rng(1), fi.EITData.pairs(16)
    tank = fi.EIT(KIT4, patterns, size=0.004)
    crosstalk = np.eye(16) + 0.02 * random.normal(size=(16, 16))
    currents = 1 + 0.02 * random.normal(size=16)
    water, frame = (
        patterns.with_voltages(
            fi.Noise(of_rms=1e-4).add_to(
                crosstalk @ tank.simulate(*state).voltages * currents, seed=seed
            )
        )
        for seed, state in enumerate(
            [(0.02, 0.01), (0.023, 0.009 * np.exp(0.1 * random.normal(size=16)))]
        )
    )
    problem = fi.EIT(KIT4, patterns)
    before, after = (problem.reconstruct(d, reference=water, noise=1e-3) for d in (water, frame))
    assert after["conductivity"].x.array == pytest.approx(
        1.15 * before["conductivity"].x.array, rel=0.02
    )


def test_a_spoilt_pattern_gets_a_noise_of_its_own():
    pairs = [fi.EITData.pairs(16, skip=skip) for skip in range(3)]
    patterns = fi.EITData(np.hstack([p.currents for p in pairs]), pairs[0].measurements)
    clean = fi.EIT(KIT4, patterns).simulate(0.02, 0.01)
    deviations = eit_noise.typical_noise(clean) * np.where(np.arange(48) == 20, 30, 1)
    noisy = clean.with_voltages(fi.Noise(absolute=deviations).add_to(clean.voltages))
    ratios = np.median(eit_noise.estimate_noise(noisy) / deviations, axis=0)
    assert ratios == pytest.approx(1, abs=0.45)
