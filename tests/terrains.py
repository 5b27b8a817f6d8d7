"""Random surveys over uniform ground, with data that owe nothing to the package's mesh."""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special

import fenics_inverse as fi
from fenics_inverse.eit.survey.ground import Ground

SHAPES = "level", "tiny slope", "slope", "wedge", "valley", "hill", "rough", "rolling"
LAYOUTS = "line", "line", "line", "boreholes", "line and boreholes", "buried", "underwater"


def under_a_plane(places, slope):
    """The potentials for 1 Ω m below z = slope x, from each source (x, y, z) and its image."""
    normal = np.array([-slope, 0, 1]) / np.hypot(slope, 1)
    images = places - 2 * np.outer(places @ normal, normal)
    r, mirrored = (np.linalg.norm(places[:, None] - p, axis=2) + 1e-300 for p in (places, images))
    return (1 / r + 1 / mirrored) / (4 * np.pi) * (1 - np.eye(len(places)))


def under_terrain(sensors, height):
    """The same below z = height(x), extrapolated from two sets of boundary elements."""
    knots, length = np.unique(sensors[:, 0]), np.ptp(sensors, axis=0).max()
    # Elements shrink towards the sensors, where the potential is singular.
    t = np.arange(16) / 16
    x = knots[:-1, None] + np.diff(knots)[:, None] * t**3 / (t**3 + (1 - t) ** 3)
    far = 0.04 * length * np.sinh(0.14 * np.arange(1, 97)) * np.tanh(np.arange(1, 97) / 8) ** 2
    x = np.concatenate([knots[0] - far[::-1], x.ravel(), knots[-1:], knots[-1] + far])
    nodes, points = x + 1j * height(x), sensors @ [1, 1j]
    fine, coarse = (_boundary_elements(nodes[::step], points, length) for step in (1, 2))
    return (4 * fine - coarse) / 3


def _boundary_elements(nodes, points, length):
    """For each wavenumber k across the line, 2πcu = K₀(kr) + Σ θ kr K₁(kr) u by Green's identity.

    Here θ is the angle that an element subtends, and 2πc is the sum of those.
    """
    middles = (nodes[1:] + nodes[:-1]) / 2
    seen_from, count = np.concatenate([middles, points])[:, None], len(middles)
    ways = nodes - seen_from
    angles = np.angle(ways[:, :-1] * ways[:, 1:].conj()) / (2 * np.pi)
    angles[(abs(ways[:, :-1]) < 1e-9) | (abs(ways[:, 1:]) < 1e-9)] = 0
    np.fill_diagonal(angles, 0)
    shares = angles.sum(axis=1) + np.angle(ways[:, -1] / ways[:, 0]) / (2 * np.pi) % 1
    r, to_sources = abs(middles - seen_from) + 1e-9, abs(points - seen_from) + 1e-9
    potentials, step = 0, 0.7
    for k in np.exp(np.arange(np.log(1e-4), np.log(2e3), step)) / length:
        kernel, direct = (
            angles * k * r * special.k1(k * r),
            special.k0(k * to_sources) / (2 * np.pi),
        )
        u = np.linalg.solve(np.diag(shares[:count]) - kernel[:count], direct[:count])
        potentials += (
            step * k / np.pi * (direct[count:] + kernel[count:] @ u) / shares[count:, None]
        )
    return potentials * (1 - np.eye(len(points)))


@dataclass
class Field:
    """A survey's file, and the same with the true topography, which answers any question."""

    name: str
    text: str
    with_topography: str


def random_field(seed):
    rng = np.random.default_rng(seed)
    shape, layout, count = rng.choice(SHAPES), rng.choice(LAYOUTS), rng.integers(12, 21)
    shape = "level" if layout == "underwater" else shape
    x = np.cumsum(rng.uniform(0.5, 1.5, count) if rng.random() < 0.5 else np.ones(count))
    x -= x[0]
    height, slope = _terrain(rng, shape, x)
    x, depths = _layout(rng, layout, x)
    places = np.column_stack([x, 0 * x, height(x) - depths])
    is_map = rng.random() < 0.5
    if is_map and slope is not None:
        places[:, 1] = rng.uniform(-1, 1, len(x)) * rng.choice([0, 0.03, 0.1])
    if slope is None:
        potentials = under_terrain(places[:, ::2], height)
    else:
        potentials = under_a_plane(places, slope)
    rows, resistances = _readings(rng, potentials, has_poles=rng.random() < 0.4)

    # A line with no sensor on the surface, and no datum there, cannot be told from one on it.
    is_hidden = layout == "underwater" or (layout == "buried" and depths.all())
    has_topography = bool(
        rng.random() < 0.3 or shape == "rolling" or (is_hidden and shape != "level")
    )
    datum = 0 if is_hidden and not has_topography else rng.choice([0, 0, 250, 1800, -40])
    unit, turn = rng.choice([0.25, 1, 5]), rng.uniform(0, 2 * np.pi)
    origin = rng.choice([0, 512_345 + 5_654_321j])
    order = rng.permutation(len(x)) if rng.random() < 0.4 else np.arange(len(x))

    def block(points, heading):
        on_map, z = origin + unit * points[:, :2] @ [1, 1j] * np.exp(1j * turn), unit * points[:, 2]
        table = [on_map.real, on_map.imag] if is_map else [unit * points[:, 0]]
        lines = (" ".join(f"{v:.6f}" for v in row) for row in zip(*table, z + datum, strict=True))
        return "\n".join([str(len(points)), heading, *lines, ""])

    numbers, heading = np.array([0, *np.argsort(order) + 1]), "# x y z" if is_map else "# x z"
    text = block(places[order], heading) + f"{len(rows)}\n# a b m n r\n"
    for row, resistance in zip(numbers[rows], 100 * resistances / unit, strict=True):
        text += f"{' '.join(map(str, row))} {resistance:.8g}\n"
    span = max(np.ptp(x), depths.max())
    along = np.linspace(x.min() - 3 * span, x.max() + 3 * span, 7 * count)
    along = np.unique([*along, *x[depths == 0]])
    told = text + block(np.column_stack([along, 0 * along, height(along)]), heading)
    name = f"{layout}, {shape}, datum {datum}" + has_topography * ", topography" + is_map * ", map"
    return Field(name, told if has_topography else text, told)


def _terrain(rng, shape, x):
    """The height as a function of x, and its slope if it is a plane."""
    length, sign = x[-1], rng.choice([-1, 1])
    steep = np.tan(np.radians(rng.uniform(2, 55 if shape == "slope" else 35)))
    planes = {"level": 0.0, "tiny slope": 10 ** rng.uniform(-5, -2), "slope": steep}
    if shape in planes:
        return lambda at: sign * planes[shape] * at, sign * planes[shape]
    if shape == "wedge":
        apex, other = x[len(x) // 2 + rng.integers(-1, 2)], rng.uniform(-0.7, 0.7)
        return lambda at: np.where(at < apex, sign * steep, other) * (at - apex), None
    if shape == "rough":
        z = np.cumsum(np.diff(x, prepend=0) * rng.normal(0, rng.uniform(0.005, 0.15), len(x)))
        return lambda at: np.interp(at, x, z), None
    if shape == "rolling":
        k, phase = 2 * np.pi / length / rng.uniform(0.7, 2), rng.uniform(0, 7)
        return lambda at: steep / k * np.sin(k * at + phase) / (1 + (at / length / 3) ** 4), None
    width = length * rng.uniform(0.7, 1)
    start, top = rng.uniform(0, length - width), steep * width / np.pi * (-1) ** (shape == "valley")
    return lambda at: top * np.sin(np.pi * np.clip((at - start) / width, 0, 1)) ** 2, None


def _layout(rng, layout, x):
    """Each sensor's x, and its depth below the surface."""
    if layout == "line":
        return x, 0 * x
    if layout == "underwater":  # from shore to shore, or only on the bed
        bed = rng.uniform(0.3, 2) * np.sin(np.pi * x / x[-1]).round(9)
        return x, bed + rng.choice([0, rng.uniform(0.3, 2)])
    if layout == "buried":  # a row, perhaps below a line
        row, depth = x[2:-2] + rng.uniform(0, 1), rng.uniform(0.3, 3)
        line = x[: len(x) * rng.integers(2)]
        return np.concatenate([line, row]), np.concatenate([0 * line, 0 * row + depth])
    line = x if layout == "line and boreholes" else x[:0]
    places = [np.column_stack([line, 0 * line])]
    for collar in x[[rng.integers(1, 4), rng.integers(7, 11)]] + rng.choice([0, 0.3]):
        down = rng.choice([0.3, 0.5, 1, 2]) + np.arange(rng.integers(5, 9))
        lean = np.tan(np.radians(rng.choice([0.3, 3, 12]) * rng.uniform(-1, 1)))
        hole = np.column_stack([collar + lean * down + rng.normal(0, 0.01, len(down)), down])
        places.append(hole[::-1] if len(places) > 1 and rng.random() < 0.5 else hole)
    return np.vstack(places).T


def _readings(rng, potentials, has_poles):
    """Wenner's and dipoles, less those under 2 % of their largest term, which are nearly null."""
    count = len(potentials)
    rows = [
        (i, i + 3 * a, i + a, i + 2 * a) for a in (1, 2, 4) for i in range(1, count + 1 - 3 * a)
    ]
    rows += [(i + 1, i, i + n + 1, i + n + 2) for n in (1, 3, 5) for i in range(1, count - n - 1)]
    rows += [tuple(rng.choice(count, 4, replace=False) + 1) for _ in range(10)]
    if has_poles:
        rows += [(i, 0, i + 2, n * (i + 3)) for n in (0, 1) for i in range(1, count - 2)]
        rows += [(1, 0, count, 0)]
    table, (a, b, m, n) = np.pad(potentials, (1, 0)), np.transpose(rows)
    terms = np.array([table[a, m], -table[a, n], -table[b, m], table[b, n]])
    is_clear = abs(terms.sum(axis=0)) > 0.02 * abs(terms).max(axis=0)
    return np.array(rows)[is_clear], terms.sum(axis=0)[is_clear]


def outcome(text, path):
    """The largest relative error of an apparent resistivity, or None, and what the user was told."""
    path.write_text(text)
    try:
        survey = fi.read_survey(path)
        problem = fi.ERT(survey)
    except ValueError as refusal:
        return None, str(refusal)
    errors = abs(problem.apparent_resistivities() / 100 - 1)[~problem.model.near_null]
    return errors.max(), " ".join(Ground.of(survey).doubts)


if __name__ == "__main__":  # python tests/terrains.py FIRST LAST
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(*map(int, sys.argv[1:])):
            field = random_field(seed)
            print(seed, field.name, *outcome(field.text, Path(folder, "a.ohm")), sep=" | ")
