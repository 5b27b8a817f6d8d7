import numpy as np
import pytest
import ufl
from scipy import special

import fenics_inverse as fi
import toast
from fenics_inverse import forms

A, D = 2.743860, 1 / (3 * 1.01)
TISSUE = fi.Optics(absorption=0.01, scattering=1.0)


def ring(count, turn=0.0, radius=25):
    angles = 2 * np.pi * (np.arange(count) + turn) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def disk_problem(size=2.0, count=8, **options):
    domain = fi.disk(25, size=size)
    optodes = (fi.Optodes(domain, ring(count, turn), width=2.0) for turn in (0, 0.5))
    return fi.FDOT(*optodes, **{"excitation": TISSUE, "boundary_factor": A, **options})


@pytest.mark.parametrize(
    ("rule", "expected"), [("keijzer", A), ("fresnel", 2.948493), ("groenhuis", 3.250697)]
)
def test_boundary_factors(rule, expected):
    assert fi.boundary_factor(1.4, rule) == pytest.approx(expected, abs=2e-6)


def disk_solution(m):
    k = np.sqrt(0.01 / D)
    rim = special.iv(m, 25 * k) + 2 * A * D * k * special.ivp(m, 25 * k)
    return lambda x: special.iv(m, k * np.hypot(*x[:2])) / rim * np.cos(m * np.arctan2(x[1], x[0]))


def ball_solution(x):
    k, b, r = np.sqrt(0.01 / D), 2 * A * D, np.maximum(np.linalg.norm(x, axis=0), 1e-9)
    return 25 * np.sinh(k * r) / (r * ((1 - b / 25) * np.sinh(25 * k) + b * k * np.cosh(25 * k)))


@pytest.mark.parametrize(
    ("shape", "m", "exact", "rim", "sizes"),
    [
        (fi.disk, 0, disk_solution(0), 0.78363313, (2, 1, 0.5)),
        (fi.disk, 2, disk_solution(2), 0.75917387, (2, 1, 0.5)),
        (fi.ball, 0, ball_solution, 0.80455648, (6, 4, 2)),
    ],
)
def test_diffusion_converges_at_second_order(shape, m, exact, rim, sizes):
    assert exact(np.array([25.0, 0, 0])) == pytest.approx(rim, abs=1e-7)
    errors = []
    for size in sizes:
        domain = shape(25, size=size)
        model = fi.ForwardModel(
            lambda u, v, g: forms.diffusion(u, v, D, 0.01) + forms.robin(u, v, 1 / (2 * A), g),
            domain.space("P", 1),
            sources=[lambda x: np.cos(m * np.arctan2(x[1], x[0]))],
            observe=fi.FieldValues(),
        )
        u = model.predict()[0]
        errors.append(
            np.sqrt(np.mean((u.x.array - fi.interpolate(exact, u.function_space).x.array) ** 2))
        )
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] > 1.75


def test_excitation_matches_toast():
    domain, *points = toast.geometry()
    sources, detectors = (
        fi.Optodes(domain, p, width=2.0, snap=snap, normalise=False)
        for p, snap in zip(points, (False, True), strict=True)
    )
    optics = fi.Optics(absorption=0.025, scattering=2.0)
    problem = fi.FDOT(
        sources, detectors, excitation=optics, boundary_factor=fi.boundary_factor(1.4)
    )
    assert abs(np.log(problem.excitation.predict()) - toast.output("fmod_real_cg.fem")).max() < 1e-5


def test_equals_the_coupled_system_with_varying_coefficients():
    first = fi.Optics(absorption=lambda x: 0.02 + 0.0004 * x[0], scattering=1.0)
    second = fi.Optics(absorption=0.01, scattering=lambda x: 1 + 0.01 * x[1])
    problem = disk_problem(excitation=first, emission=second)
    domain, phantom = problem.domain, fi.Phantom(0.01, (fi.Sphere((8, 3), 6), 0.1))
    V, x = domain.space("P", 1), ufl.SpatialCoordinate(domain.mesh)
    h, (sources, detectors) = (
        fi.interpolate(phantom, V),
        (fi.Optodes(domain, ring(8, t), width=2) for t in (0, 0.5)),
    )

    def residual(u, v, q):
        mu = 0.02 + 0.0004 * x[0]
        excitation = forms.diffusion(u[0], v[0], 1 / (3 * (mu + 1)), mu) - q * v[0] * ufl.ds
        emission = forms.diffusion(u[1], v[1], 1 / (3 * (1.01 + 0.01 * x[1])), 0.01, h * u[0])
        return excitation + emission + ufl.inner(u, v) / (2 * A) * ufl.ds

    observe = fi.Functionals(
        lambda u, d: [d * u[0] * ufl.ds, d * u[1] * ufl.ds],
        detectors.profiles,
        transform=lambda y: y[1] / y[0],
    )
    coupled = fi.ForwardModel(
        residual, domain.space("P", 1, (2,)), sources=sources.profiles, observe=observe
    )
    assert problem.simulate(phantom) == pytest.approx(coupled.predict(), rel=1e-8)
    assert (problem.model.route, problem.model.is_linear) == ("fast", True)
    assert fi.check_derivatives(problem.model).adjoint_error < 1e-12


def test_fluence_is_2a_times_exitance():
    exitance, fluence = (
        disk_problem(ratio=False, measure=m).simulate(0.1) for m in ("exitance", "fluence")
    )
    assert fluence == pytest.approx(2 * A * exitance)


def test_optodes_snap_to_the_surface_or_are_refused():
    domain = fi.disk(25, size=1.0)
    snapped = fi.Optodes(
        domain, np.vstack([ring(5, radius=26), ring(5, radius=24)]), width=2
    ).positions
    assert snapped == pytest.approx(np.vstack([ring(5)] * 2), abs=0.03)
    with pytest.raises(ValueError, match=r"Optode 0 at .* is 22.5 away from the surface"):
        fi.Optodes(domain, ring(5, radius=2.5), width=2)


@pytest.mark.slow
def test_damping_solver_and_krylov_method_do_not_change_the_image():
    phantom, noise = fi.Phantom(0.0, (fi.Sphere((10, 5), 6), 0.1)), fi.Noise(of_rms=0.01)
    data, problem = disk_problem(0.6, 16).simulate(phantom, noise=noise), disk_problem(1.0, 16)
    plain = problem.reconstruct(data, noise=noise, discrepancy=1.1)["yield"]
    assert fi.relative_error(plain, phantom) < 0.45
    for options in (
        {"damping": 1.0},
        {"prior": fi.TotalVariation(solver="multigrid")},
        {"krylov": fi.mlsmr},
    ):
        other = problem.reconstruct(data, noise=noise, discrepancy=1.1, **options)
        assert fi.relative_error(other["yield"], plain) < 0.1
