import re

import basix.ufl
import numpy as np
import pytest
import ufl
from latex2mathml.converter import convert
from scipy.sparse.linalg import spsolve
from ufl import div, dot, dS, ds, dx, grad, inner, sym

import fenics_inverse as fi
from fenics_inverse.notation.variation import varied, worked_out

from dolfinx import fem  # isort: skip

DOMAIN = fi.box((0, 0), (1, 1), (4, 4))
V, W = DOMAIN.space("P", 1), DOMAIN.space("P", 1, (2,))
SENSORS = fi.PointValues([(0.5, 0.5), (0.25, 0.75)])


def radiating():
    kappa = fi.Parameter("kappa", V, lambda x: 1 + x[0])
    wind = fem.Constant(DOMAIN.mesh, (1.0, 2.0))

    def residual(T, w, flux):
        inside = kappa * inner(grad(T), grad(w)) + dot(wind, grad(T)) * w
        return inside * dx + (T**4 - flux) * w * DOMAIN.ds("left")

    return fi.ForwardModel(residual, V, sources=[1.0, 2.0], observe=SENSORS, initial_state=1.0)


def wave():
    damping, start = fi.Parameter("gamma", V, 1.0), fi.Parameter("start", V)
    q, g = fi.Parameter("q", fi.box([0], [1], [3]).space("P", 1)), fi.Parameter("g", DOMAIN)

    def residual(u, v, t):
        return (fi.Dt(u, 2) + damping * fi.Dt(u) - q(t)) * v * dx + inner(grad(u), grad(v)) * dx

    held = [fi.Dirichlet(g, "left")]
    return fi.TransientModel(
        residual, V, times=[0, 1], initial=start, dirichlet=held, observe=SENSORS
    )


def flow():
    mixed = basix.ufl.mixed_element([DOMAIN.space("P", 2, (2,)).ufl_element(), V.ufl_element()])
    nu = fi.Parameter("nu", V, 1.0)

    def residual(w, z):
        (u, p), (v, q) = ufl.split(w), ufl.split(z)
        return (nu * inner(grad(u), grad(v)) + dot(grad(u) * u, v) - p * div(v) - q * div(u)) * dx

    return fi.ForwardModel(residual, fem.functionspace(DOMAIN.mesh, mixed), observe=SENSORS)


def helmholtz():
    b = fi.Parameter("mu_a", V, 1.0)

    def residual(u, v):
        return (inner(grad(u), grad(v)) - (4 + 1j * b) * inner(u, v)) * dx

    point = fi.PointSources([(0.5, 0.5)])
    return fi.ForwardModel(residual, V, sources=point, observe=SENSORS, dtype=complex)


def matrix(form):
    return fem.assemble_matrix(fem.form(form)).to_scipy()


def one_line(derivation):
    return " ".join(str(derivation).split())


def test_the_forms_are_shown_in_the_users_names():
    model = radiating()
    shown = model.derivation()
    assert str(shown.residual) == "∫ (κ ∇T·∇w + (wind·∇T) w) dx + ∫_left (T^4 - flux) w ds"
    assert str(shown.tangent) == "∫ (κ ∇δT·∇w + (wind·∇δT) w) dx + ∫_left 4 T^3 δT w ds"
    assert str(shown.adjoint) == "∫ (κ ∇w·∇p + (wind·∇w) p) dx + ∫_left 4 T^3 w p ds"
    assert str(shown.slopes["kappa"]) == "∫ δκ ∇T·∇w dx"
    assert str(shown.gradients["kappa"]) == "∫ δκ ∇T·∇p dx"
    assert "= -Σ_i r_i w(x_i)" in str(shown)
    assert str(model.tangent_form) == str(shown.tangent)
    assert str(model.adjoint_form) == str(shown.adjoint)


def test_solving_the_shown_equations_gives_the_librarys_gradient():
    model, data = radiating(), np.array([[0.3, 0.1], [0.2, 0.5]])
    places = V.tabulate_dof_coordinates()[:, :2]
    nodes = [abs(places - point).sum(axis=1).argmin() for point in SENSORS.points]
    gradient = 0.0
    for source, state in enumerate(model.solve()):
        shown, load = model.derivation(source), np.zeros(len(places))
        shown.state.x.array[:] = state.x.array
        assert abs(fem.assemble_vector(fem.form(shown.residual)).array).max() < 1e-9
        load[nodes] = data[source] - state.x.array[nodes]
        shown.adjoint_state.x.array[:] = p = spsolve(matrix(shown.adjoint), load)
        own = fem.assemble_vector(fem.form(shown.gradients["kappa"])).array
        assert np.allclose(matrix(shown.slopes["kappa"]).T @ p, own)
        assert abs(matrix(shown.tangent) - matrix(shown.adjoint).T).max() < 1e-12
        gradient += own
    expected = fi.Misfit(model, data, fi.Noise(absolute=1.0)).gradient(model.pack())
    assert np.allclose(gradient, expected, rtol=1e-8, atol=1e-12)


def test_in_time_the_adjoint_runs_backwards():
    shown = wave().derivation()
    assert list(map(str, shown.tangent)) == ["∫ ∇δu·∇v dx", "∫ γ (∂_t δu) v dx", "∫ (∂_t² δu) v dx"]
    for line in [
        "∫ ∇v·∇p dx + d²/dt² ∫ v p dx - d/dt ∫ γ v p dx = -Σ_i r_i v(x_i) δ(t - t_i)",
        "Φ'[δγ] = ∫ (∫ δγ (∂_t u) p dx) dt",
        "Φ'[δq(t)] = ∫ (-∫ δq(t) p dx) dt",
        "Φ'[δstart] = -[∫ γ v p dx - d/dt ∫ v p dx] at t = 0, for v = δu",
        "Φ'[δg] = A(δg)",
    ]:
        assert line in one_line(shown)


def test_the_parts_of_a_mixed_state_can_be_renamed():
    names = {"w_0": "u", "w_1": "P", "z_0": "v", "z_1": "q"}
    tangent = "∫ (ν ∇δu : ∇v + (∇u·δu + ∇δu·u)·v - δP ∇·v - (∇·δu) q) dx"
    shown = str(flow().derivation(names=names).tangent)
    assert sorted(re.findall(r"[^ ()+]+", shown)) == sorted(re.findall(r"[^ ()+]+", tangent))
    with pytest.raises(ValueError, match="Nothing is called 'u'"):
        flow().derivation(names={"u": "a"})
    with pytest.raises(ValueError, match="numbered from 0 to 0"):
        flow().derivation(1)


def test_a_complex_model_is_shown_as_it_was_written():
    shown = one_line(helmholtz().derivation())
    assert "∫ (∇u·conj(∇v) - (4 + i μ_a) u conj(v)) dx = Σ_j s_j conj(v)(y_j)" in shown
    assert "Φ'[δμ_a] = Re[-∫ i δμ_a u conj(p) dx]" in shown


def test_a_scripts_own_forms_take_names_for_their_constants():
    u, v, load = ufl.TrialFunction(W), ufl.TestFunction(W), fem.Constant(DOMAIN.mesh, (0.0, 1.0))
    a = fi.Parameter("E", V, 1.0) * inner(sym(grad(u)), sym(grad(v))) * dx + dot(u, v) * ds
    model = fi.ForwardModel(a == dot(load, v) * dx, W, observe=SENSORS)
    shown = str(model.derivation(names={load: "f"}).residual)
    assert shown == "∫ E sym(∇u) : sym(∇v) dx + ∫ u·v ds - ∫ f·v dx"


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda u, v, i, j: u[i].dx(j) * v[j].dx(i), "∇u : [∂_j v_k]_jk"),
        (lambda u, v, i, j: u[i].dx(i) * v[1], "(Σ_j ∂_j u_j) v_1"),
        (lambda u, v, i, j: dot(grad(u).T * u, v), "((∇u)ᵀ·u)·v"),
        (lambda u, v, i, j: dot(ufl.as_vector(u[i] * grad(u)[i, j], j), v), "((∇u)ᵀ·u)·v"),
        (lambda u, v, i, j: -((u[0] - u[1]) ** 2) / 2 * v[0].dx(1), "-((u_0 - u_1)^2 / 2) ∂_1 v_0"),
    ],
)
def test_indices_become_tensor_notation(write, expected):
    def residual(u, v):
        return write(u, v, *ufl.indices(2)) * dx

    shown = str(fi.ForwardModel(residual, W, observe=SENSORS).derivation().residual)
    assert shown.replace("∫ ", "").removesuffix(" dx") == expected


def test_whole_operators_are_differentiated_as_ufl_does_their_components():
    space = fi.box((0, 0, 0), (1, 1, 1), (1, 1, 1)).space("DG", 1, (3,))
    u, change, other = (fem.Function(space) for _ in range(3))
    for seed, function in enumerate([u, change, other]):
        function.x.array[:] = 0.1 * np.random.default_rng(seed).random(function.x.array.size)
    F = ufl.variable(ufl.Identity(3) + grad(u))
    stress = ufl.diff(ufl.ln(ufl.det(F)) * dot(u, u), F) + ufl.cofac(F) + ufl.dev(ufl.inv(F))
    inside = inner(stress, ufl.outer(u, ufl.cross(ufl.curl(u), u))) + abs(ufl.det(ufl.skew(F) + F))
    degree = {"quadrature_degree": 1}
    energy = inside * dx(metadata=degree) + inner(ufl.jump(u), u("+")) * dS(metadata=degree)
    form = energy + ufl.derivative(ufl.tr(F.T * F) ** 2 * dx(metadata=degree), u, other)
    ours, theirs = varied(worked_out(form), {u: change}), ufl.derivative(form, u, change)
    assert fem.assemble_scalar(fem.form(ours)) == pytest.approx(
        fem.assemble_scalar(fem.form(theirs)), rel=1e-10
    )


@pytest.mark.parametrize("build", [radiating, wave, flow, helmholtz])
def test_a_notebook_can_typeset_it(build):
    shown = build().derivation()
    formulas = re.findall(r"\$+(.+?)\$+", shown._repr_markdown_() + shown.residual._repr_latex_())
    assert len(formulas) > 10
    for formula in formulas:
        assert not re.search(r">\\[a-zA-Z]+<", convert(formula))


def test_a_name_stays_text():
    odd = fi.Parameter(r"<b>50% $k_{1}\x", V, 1.0)
    model = fi.ForwardModel(lambda u, v: (odd * u - 1) * v * dx, V, observe=SENSORS)
    assert odd.name in str(model.derivation())
    assert r"\mathrm{\lt b\gt 50\%\ \$k\_\{1\}\backslash x}" in model.derivation()._repr_markdown_()


def test_models_made_of_models_and_the_wings_show_theirs():
    coarse = fi.Reparametrised(radiating(), {"kappa": DOMAIN.space("DG", 0)})
    joint = fi.JointModel({"plate": coarse, "light": helmholtz()})
    assert "κ is interpolated from other parameters" in str(joint.derivation("plate"))
    assert "Φ'[δμ_a]" in str(joint.derivation("light"))
    tank = fi.EIT(fi.read_tank("kit4"), fi.EITData.pairs(16), size=0.04).model
    shown = one_line(tank.derivation(names={"state_0": "u", "conductivity": "sigma"}))
    assert "Φ'[δσ] = ∫ (δσ ∇u)·∇p_0 dx" in shown and "∫_electrode_1,…,electrode_16 " in shown
