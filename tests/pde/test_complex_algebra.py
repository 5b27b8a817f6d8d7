"""Every operator of UFL, split into real parts, against complex NumPy."""

import operator

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from ufl import as_matrix, as_vector, classes, dx, i, inner, j
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.utils.stacks import StackDict

import fenics_inverse as fi
from fenics_inverse.assembly.splitting import Splitter
from rods import MIDDLE, bar

MESH = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
X = ufl.SpatialCoordinate(MESH)
# z = x + iy, so that UFL's gradient gives the derivatives along both parts.
Z = X[0] + 1j * X[1]
W, A = as_vector([Z, 2j * Z + 1]), as_matrix([[Z + 2, 1j * Z], [Z * Z, 3j]])
C = as_vector([1.0, 2.0])


def w(z):
    return np.array([z, 2j * z + 1])


def a(z):
    return np.array([[z + 2, 1j * z], [z * z, 3j]])


def either(condition):
    return ufl.conditional(condition, Z * Z, 1j * Z)


def chosen(test):
    return lambda z: z * z if test(z) else 1j * z


def slope(function):
    return ufl.diff(function(variable := ufl.variable(Z)), variable)


def held(number):
    """A number that UFL cannot fold."""
    return ufl.conditional(X[0] < 100, number, 0)


# Each is smooth at zero.
ENTIRE = {
    **{
        n: (getattr(ufl, n)(Z), getattr(np, n))
        for n in ["exp", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
    },
    **{
        n: (getattr(ufl, n)(Z * W[1]), lambda z, n=n: getattr(np, n)(z * w(z)[1]))
        for n in ("real", "imag", "conj")
    },
    "imaginary cos": (ufl.cos(1j * X[1]), lambda z: np.cosh(z.imag)),
    "cube": (Z**3, lambda z: z**3),
    **{f"power {p}": (Z ** held(p), lambda z, p=p: z**p) for p in (0, 1, 2, 3)},
    "real base": (2**Z, lambda z: 2**z),
    "negative base": (held(-2) ** Z, lambda z: (-2 + 0j) ** z),
    "quotient": (W / (Z + 3j), lambda z: w(z) / (z + 3j)),
    "abs squared": (abs(Z) ** 2 * Z + abs(Z) * abs(Z), lambda z: abs(z) ** 2 * (z + 1)),
    "inner": (inner(W, A * W), lambda z: np.vdot(a(z) @ w(z), w(z))),
    "dot": (ufl.dot(A, W), lambda z: a(z) @ w(z)),
    "outer": (ufl.outer(W, Z * C), lambda z: np.outer(w(z).conj(), [z, 2 * z])),
    "cross": (
        ufl.cross(as_vector([Z, 1j, 2]), as_vector([1, Z, Z])),
        lambda z: np.cross([z, 1j, 2], [1, z, z]),
    ),
    "perp": (ufl.perp(W), lambda z: w(z)[::-1] * [-1, 1]),
    "transpose": (A.T, lambda z: a(z).T),
    "trace": (ufl.tr(A), lambda z: np.trace(a(z))),
    "determinant": (ufl.det(A), lambda z: np.linalg.det(a(z))),
    "inverse": (ufl.inv(A), lambda z: np.linalg.inv(a(z))),
    "cofactor": (ufl.cofac(A), lambda z: np.linalg.det(a(z)) * np.linalg.inv(a(z)).T),
    "deviator": (ufl.dev(A), lambda z: a(z) - np.trace(a(z)) * np.eye(2) / 2),
    "sym": (ufl.sym(A), lambda z: (a(z) + a(z).T) / 2),
    "skew": (ufl.skew(A), lambda z: (a(z) - a(z).T) / 2),
    "free product": (
        A[i, j] * ufl.conj(W[j]) * W[i] / (Z + 3j),
        lambda z: w(z) @ a(z) @ w(z).conj() / (z + 3j),
    ),
    "free parts": (ufl.real(W[i]) * ufl.imag(W[i]), lambda z: w(z).real @ w(z).imag),
    "free branch": (
        ufl.conditional(X[0] < 0.5, W[i], C[i]) * W[i],
        lambda z: (w(z) if z.real < 0.5 else [1, 2]) @ w(z),
    ),
    "grad": (ufl.grad(Z * W), lambda z: np.outer([2 * z, 4j * z + 1], [1, 1j])),
    "nabla_grad": (ufl.nabla_grad(Z * W), lambda z: np.outer([1, 1j], [2 * z, 4j * z + 1])),
    "div": (ufl.div(Z * W) + ufl.nabla_div(Z * W) + (Z * W[i]).dx(i), lambda z: 3j - 6 * z),
    "curl": (ufl.curl(Z * W), lambda z: 2j * z + 1),
    "diff": (slope(ufl.sin), np.cos),
    **{
        n: (
            either(getattr(ufl, n)(ufl.real(Z), 0.5)),
            chosen(lambda z, n=n: getattr(operator, n)(z.real, 0.5)),
        )
        for n in ("lt", "le", "gt", "ge")
    },
    "eq": (either(ufl.Or(ufl.eq(Z, Z + 1j), ufl.Not(ufl.eq(Z, Z)))), chosen(lambda z: False)),
    "ne": (either(ufl.And(ufl.ne(Z, Z + 1j), ufl.ne(Z, Z + 1))), chosen(lambda z: True)),
}
SINGULAR = {
    "abs": (abs(Z), abs),
    "abs twice": (abs(ufl.real(abs(X[0]))), lambda z: abs(z.real)),
    "abs of a tensor": (abs(A), lambda z: abs(a(z))),
    "free abs": (abs(W[i]) * C[i], lambda z: abs(w(z)) @ [1, 2]),
    "free abs of a row": (abs(A[i, :]) * abs(W[i]), lambda z: abs(w(z)) @ abs(a(z))),
    "two free in abs": (abs(A[j, i] * Z) * W[i] * C[j], lambda z: [1, 2] @ abs(a(z) * z) @ w(z)),
    "grad abs": (
        ufl.grad(abs(Z)) * slope(lambda z: z),
        lambda z: np.array([z.real, z.imag]) / abs(z),
    ),
    "diff abs": (slope(abs), lambda z: z.real / abs(z)),
    "sqrt": (ufl.sqrt(Z), np.sqrt),
    "ln": (ufl.ln(Z), np.log),
    **{f"power {p}": (Z**p, lambda z, p=p: z**p) for p in (-2, 2.5, 1.5 + 1j)},
    "own power": (Z**Z, lambda z: z**z),
}
# These take real values only.
REFUSED = [
    *(f(Z) for f in (ufl.acos, ufl.asin, ufl.atan, ufl.erf, ufl.cell_avg, ufl.facet_avg)),
    *(f(1, Z) for f in (ufl.bessel_I, ufl.bessel_J, ufl.bessel_K, ufl.bessel_Y)),
    *(
        f(Z, X[0])
        for f in (ufl.atan2, ufl.max_value, ufl.min_value, ufl.lt, ufl.le, ufl.gt, ufl.ge)
    ),
]
POINTS = [0.7 + 0.4j, -0.6 - 1.1j, -1.3 + 0j]  # The last is on the branch cut.
ORDERS = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]


def evaluated(expression, points, orders=ORDERS):
    """The derivatives of the parts along x and y, with the shape (points, orders, entries)."""
    places, table = list(np.ndindex(expression.ufl_shape)), []
    for part in Splitter({})(expression):
        slopes = [expand_derivatives(ufl.zero(*expression.ufl_shape) if part is None else part)]
        for _ in range(max(map(sum, orders))):
            slopes.append(derivatives_of(slopes[-1]))
        table.append(
            [
                [
                    [
                        slopes[x + y].evaluate(
                            (z.real, z.imag), {}, (*place, *[0] * x, *[1] * y), StackDict()
                        )
                        for place in places
                    ]
                    for x, y in orders
                ]
                for z in points
            ]
        )
    return np.array(table[0], float) + 1j * np.array(table[1], float)


def derivatives_of(part):
    has_position = extract_type(part, classes.SpatialCoordinate)
    return expand_derivatives(ufl.grad(part)) if has_position else ufl.zero(*part.ufl_shape, 2)


def differences(function, z, h=2e-3):
    """From a polynomial through values at and above z, which stays on one side of a cut."""
    steps = np.arange(7)
    values = [[np.ravel(function(z + h * complex(x - 3, y))) for y in steps] for x in steps]
    along = [np.linalg.inv(np.vander(own, increasing=True)) for own in (steps - 3, steps)]
    taylor = np.einsum("px,qy,xye->pqe", *along, values)
    return np.array([taylor[o] * max(*o, 1) / h ** sum(o) for o in ORDERS])


@pytest.mark.parametrize("name", [*ENTIRE, *SINGULAR])
def test_an_operator_and_its_derivatives_are_numpys(name):
    expression, function = (ENTIRE | SINGULAR)[name]
    points = POINTS + [0j] * (name in ENTIRE)
    expected = np.array([differences(function, z) for z in points])
    assert evaluated(expression, points) == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_at_zero_the_limits_that_exist_are_taken():
    for vanishing in (abs(Z), abs(Z * W[i]) * C[i], Z**2.5, Z ** (3 + 1j)):
        assert not evaluated(vanishing, [0j]).any()


@pytest.mark.parametrize("expression", REFUSED, ids=lambda node: type(node).__name__)
def test_an_operator_for_real_values_is_refused_by_name(expression):
    with pytest.raises(TypeError, match=type(expression).__name__):
        Splitter({})(expression)


def test_no_operator_is_forgotten():
    tried = [*REFUSED, *(expression for expression, _ in (ENTIRE | SINGULAR).values())]
    seen = {type(node) for whole in tried for node in extract_type(whole, classes.Operator)}
    # The tests of whole models have restrictions and energies. The rest is for compilers.
    elsewhere = classes.Restricted, classes.CoefficientDerivative, classes.BaseFormOperator
    internal = "Reference", "Expr"
    assert not [
        kind
        for kind in classes.all_ufl_classes - seen - classes.abstract_classes
        if issubclass(kind, classes.Operator)
        and not (issubclass(kind, elsewhere) or kind.__name__.startswith(internal))
    ]


def test_newton_starts_from_zero_with_a_modulus_a_restriction_and_a_branch():
    _, V, k = bar()

    def residual(u, v):
        across = inner(ufl.jump(abs(u) * u), ufl.avg(v)) * ufl.dS
        load = ufl.conditional(k > 0, C[i], as_vector([1j, u])[i]) * C[i] * 6 * (3 + 4j) / 5
        return inner((k + abs(u)) * u - load, v) * dx + across

    model = fi.ForwardModel(residual, V, observe=MIDDLE, dtype=complex)
    assert model.predict().item() == pytest.approx(3 + 4j)
