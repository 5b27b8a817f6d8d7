"""Random inverse problems that cross the library's features, each of which can be worded in many ways.

A recipe says what the problem is, and a `Wording` how it is written down. Everything that goes into
a `Problem` or comes out of it is in the plain wording, so two wordings can be compared directly.
Every number in a form is a Constant, so that the problems share their compiled forms.

A new kind of model is one more entry in `KINDS`, and a new prior one more in `EDGE_PRIORS`.
"""

import random
from dataclasses import dataclass, field
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl import grad, inner

import fenics_inverse as fi

# The unknowns, with their usual values. The others are known.
USUAL = {"kappa": 1.0, "load": 1.0, "wall": 2.0, "decay": 1.0, "flux": np.array([1.0, 0.5])}
FIELDS = ("kappa", "load", "wall")
UNKNOWNS = [
    *[("kappa",), ("load",), ("load", "flux"), ("flux",), ("decay", "flux")] * 2,
    *[("kappa", "decay"), ("kappa", "load"), ("kappa", "wall"), ("wall", "flux")],
]
SOURCES = [(1.0, 1.5), (-0.5, -1.0)]
TIMES = np.linspace(0, 0.6, 3)
FAR = 1e9
LOGARITHMIC = ("positive", "ratio")


@dataclass(frozen=True)
class Wording:
    """The choices that must not matter."""

    length: float = 1.0
    origin: float = 0.0
    time: float = 1.0
    state: float = 1.0
    units: dict = field(default_factory=dict)  # of the parameters, and of each experiment's data
    names: dict = field(default_factory=dict)
    shuffled: tuple = ()  # of "sensors", "sources", "experiments" and "parameters"
    widening: float = 1.0
    start: float = 1.0
    masked: bool = False  # whether the gaps are wild values under a mask, and not NaN
    fixed: bool = False  # whether the known parameters are `Fixed`, and not left out
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF)

    def unit(self, name):
        return self.units.get(name, 1.0)

    def name(self, name):
        return self.names.get(name, name)

    def order(self, what, count):
        """A permutation that moves the first entry, if these are shuffled."""
        return (
            np.roll(np.arange(count)[::-1], count // 4) if what in self.shuffled else range(count)
        )


def steady(p, terms, **options):
    return fi.ForwardModel(terms, p.V, dirichlet=p.held(1.0), **options)


def nonlinear(p, terms, **options):
    return steady(p, lambda u, v, s: terms(u, v, s) + p.mass((u / p.state) ** 3, v), **options)


def harmonic(p, terms, **options):
    def residual(u, v, s):
        return terms(u, v, s) + 2j * p.mass(u / p.state, v)

    return fi.ForwardModel(residual, p.V, dirichlet=p.held(1 + 0.5j), dtype=complex, **options)


def transient(p, terms, order=1, **options):
    inertia = p.constant(p.wording.time**order / p.wording.state)
    return fi.TransientModel(
        lambda u, v, t, s: terms(u, v, s) + p.mass(inertia * fi.Dt(u, order), v),
        p.V,
        times=p.wording.time * TIMES,
        observation_times=p.wording.time * TIMES[1:],
        initial=0.3 * p.wording.state,
        dirichlet=p.held(1.0),
        **options,
    )


def wave(p, terms, **options):
    return transient(p, terms, order=2, scheme="midpoint", **options)


def history(p, terms, **options):
    """Load steps, in which the state is drawn towards a share of its last value."""

    def residual(u, v, t, s):
        return terms(u, v, s) + p.mass(
            (u - ufl.tanh(fi.previous(u) / p.state) * p.state) / p.state, v
        )

    times = p.wording.time * TIMES
    return fi.TransientModel(
        residual,
        p.V,
        times=times,
        observation_times=times[1:],
        initial=0.0,
        dirichlet=p.held(1.0),
        **options,
    )


def law(p, terms, **options):
    axis = fi.box([-50], [50], [1], comm=p.wording.comm).space("P", 2)  # with no kink
    sink = fi.Parameter("sink", axis, lambda u: u[0] + 0.01 * u[0] ** 2)
    return steady(p, lambda u, v, s: terms(u, v, s) + p.mass(sink(u / p.state), v), **options)


def displaced(p, terms, **options):
    """The body is stretched by the decay, so that an unknown may move it."""
    decay = p.parameters["decay"] / p.constant(p.wording.unit("decay"))
    move = 0.2 * p.length * p.x**2 * decay / (1 + abs(decay))
    return steady(p, terms, displacement=ufl.as_vector([move, 0][: p.r.dim]), **options)


KINDS = {kind.__name__: kind for kind in (steady, nonlinear, harmonic, transient, wave)}
# Seeds from this one on take these kinds, so that earlier seeds keep their problems.
MORE_KINDS_FROM, MORE_KINDS = 10_000, {kind.__name__: kind for kind in (history, law, displaced)}


def charbonnier(f, T):
    return (ufl.sqrt(inner(grad(f), grad(f)) + T**2) - T) * ufl.dx


# Each is given the problem, and the field's usual value in its own unit.
EDGE_PRIORS = {
    "default": lambda p, usual: None,
    "huber": lambda p, usual: fi.Huber(),
    "perona_malik": lambda p, usual: fi.PeronaMalik(),
    "tikhonov": lambda p, usual: fi.Tikhonov(),
    "sparsity": lambda p, usual: fi.Sparsity(1.0, reference=usual),
    "background": lambda p, usual: fi.TotalVariation(sparsity=3.0, reference=usual),
    "shift": lambda p, usual: fi.TotalVariation(shift=1.0, reference=usual, free_level=False),
    "density": lambda p, usual: fi.TotalVariation(density=p.placed(lambda x: 1 + x[0])),
    "pinned": lambda p, usual: fi.TotalVariation(
        pinned=p.placed(lambda x: x[0] < 1e-6), reference=usual, free_level=False
    ),
    "penalty": lambda p, usual: fi.Prior(lambda t, T: (t**2 + T**2) ** 0.4),
    "form": lambda p, usual: fi.Prior(charbonnier),
}


def recipe(seed):
    """Every choice that makes a problem."""
    pick, r = (dice := random.Random(f"crossed {seed}")).choice, SimpleNamespace(seed=seed)
    r.unknowns = pick(UNKNOWNS)
    r.dim = 2 if "wall" in r.unknowns else pick([1, 1, 2])
    r.method = pick(["reconstruct"] * 7 + ["laplace"] * 4 + ["lagged_diffusivity"])
    r.gaussian = dice.random() < {"reconstruct": 0.1, "laplace": 0.8}.get(r.method, 0)
    if not set(r.unknowns) & set(FIELDS) and not r.gaussian:
        r.method = "reconstruct"
    r.cellwise = r.unknowns == ("kappa",) and not r.gaussian and dice.random() < 0.4
    r.coarse = r.unknowns[0] in ("kappa", "load") and not r.cellwise and dice.random() < 0.2
    r.limits, r.priors = {}, {}
    for name in r.unknowns:
        signed = ["free"] * 4 + ["far"] if name in ("load", "flux") else []
        r.limits[name] = pick([*signed, "positive", "positive", "ratio", "range", "ceiling"])
        if r.gaussian:
            r.priors[name] = pick(["matern"] * 4 + ["evidence"]) if name in FIELDS else "gaussian"
        elif name in FIELDS:
            r.priors[name] = pick(["default"] * 5 + [*EDGE_PRIORS][: -1 if r.cellwise else None])
        else:
            r.priors[name] = pick([None, None, None, "gaussian", "spread"])
    r.experiments = {}
    for name in ("first", "second")[: pick([1, 1, 2])]:
        kind = pick(["steady"] * 5 + ["harmonic"] + [*KINDS])
        kind = pick([*MORE_KINDS]) if seed >= MORE_KINDS_FROM else kind
        r.experiments[name] = SimpleNamespace(
            kind=kind,
            observe=pick(["points"] * 4 + ["integrals", "field"]) if kind == "steady" else "points",
            sensors=pick([6, 15, 30]),
            noise=pick(["absolute"] * 3 + ["relative"] * 2 + ["unknown", "shape"]),
            level=pick([0.003, 0.01]),
            gaps=dice.random() < 0.3,
            outlier=not r.gaussian and dice.random() < 0.1,
        )
    # These take several times as long as the rest, so fewer of them are kept.
    if r.method == "lagged_diffusivity" and dice.random() < 0.75:
        r.method = "reconstruct"
    if dice.random() < 0.35:
        r.experiments.pop("second", None)
    r.is_linear = (
        set(r.unknowns) <= {"load", "flux"}
        and not set(r.limits.values()) & set(LOGARITHMIC)
        and all(e.kind not in ("nonlinear", "history", "law") for e in r.experiments.values())
    )
    return r


def truth(r):
    """A slab in each field, and other values than the usual ones for the short parameters."""
    dice = np.random.default_rng([r.seed, 1])

    def slab(usual):
        centre, height = dice.uniform(0.4, 0.7), dice.choice([0.5, 2.0])
        return lambda x: usual * np.where(abs(x[0] - centre) + 0.2 * x[1] < 0.3, height, 1.0)

    return {
        name: slab(USUAL[name]) if name in FIELDS else USUAL[name] * dice.uniform(0.6, 1.6)
        for name in r.unknowns
    }


class Problem:
    """A recipe's model, noise and priors, in one wording."""

    def __init__(self, r, wording):
        self.r, self.wording, w = r, wording, wording
        self.domain = self.box({1: [16], 2: [5, 4]}[r.dim])
        self.V = self.domain.space("P", 1)
        self.length, self.state = self.constant(w.length), self.constant(w.state)
        self.volume, self.area = (self.constant(w.length**-d) for d in (r.dim, r.dim - 1))
        self.x = ufl.SpatialCoordinate(self.domain.mesh)[0] / self.length - self.constant(w.origin)
        names = [name for name in USUAL if name != "wall" or name in r.unknowns]
        self.parameters = {name: self.parameter(name) for name in names}
        self.known = [name for name in names if name not in r.unknowns and w.fixed]
        self.experiments = self.reordered("experiments", r.experiments)
        models = {w.name(name): self.experiment(name) for name in self.experiments}
        self.model = fi.JointModel(models) if len(models) > 1 else next(iter(models.values()))
        if r.coarse:
            coarse = self.box({1: [9], 2: [3, 3]}[r.dim]).space("P", 1)
            self.model = fi.Reparametrised(self.model, {w.name(r.unknowns[0]): coarse})

    def box(self, cells):
        w = self.wording
        corners = ([w.length * (w.origin + end)] * len(cells) for end in (0, 1))
        return fi.box(*corners, cells, comm=w.comm)

    def constant(self, value):
        return fem.Constant(self.domain.mesh, float(value))

    def reordered(self, what, entries):
        return [list(entries)[i] for i in self.wording.order(what, len(entries))]

    def plain_points(self, x):
        """Of an array with a row for each axis."""
        x = np.array(x) / self.wording.length
        x[: self.r.dim] -= self.wording.origin
        return x

    def placed(self, function, unit=None):
        """A function of the plain position, as one of this wording's."""
        if unit is None:
            return lambda x: function(self.plain_points(x))
        return lambda x: unit * function(self.plain_points(x))

    def bounds(self, name):
        size, wide = self.wording.unit(name) * np.max(USUAL[name]), self.wording.widening
        return {
            "ratio": (size / 1e3 / wide, 1e3 * size * wide),
            "range": (0.25 * size, 2.1 * size),  # which an image may reach
            "ceiling": (0.0, FAR * size * wide),
            "far": (-FAR * size * wide, FAR * size * wide),
        }.get(self.r.limits.get(name))

    def parameter(self, name):
        w, space = self.wording, self.V if name in FIELDS else self.domain
        if name == "wall":
            space = self.domain.part("top").space("P", 1)
        if name == "kappa" and self.r.cellwise:
            space = self.domain.space("DG", 0)
        return fi.Parameter(
            w.name(name),
            space,
            w.unit(name) * USUAL[name] * (w.start if name in self.r.unknowns else 1.0),
            positive=self.r.limits.get(name) in LOGARITHMIC,
            bounds=self.bounds(name),
        )

    def mass(self, u, v):
        return self.volume * inner(u, v) * ufl.dx

    def held(self, value):
        return [fi.Dirichlet(0.3 * value * self.wording.state, "left")]

    def experiment(self, name):
        w, e, ds = self.wording, self.r.experiments[name], self.domain.ds
        m = {n: p / self.constant(w.unit(n)) for n, p in self.parameters.items()}
        gain = self.constant(w.unit(name) / w.state)

        def terms(u, v, source):
            u, heating = u / self.state, 3 * m["load"] * (1 + source[1] * (self.x - 0.5))
            form = self.volume * self.length**2 * m["kappa"] * inner(grad(u), grad(v)) / 3
            form = form * ufl.dx
            form += self.mass(m["decay"] * u - heating - m["flux"][1] * source[1], v)
            form -= self.area * inner(m["flux"][0] * source[0], v) * ds("right")
            if "wall" in m:
                form += self.area * m["wall"] * inner(u, v) * ds("top")
            return form

        def weighted(u, centre):
            return gain * self.volume * u / (1 + 50 * (self.x - centre[0]) ** 2) * ufl.dx

        dice = np.random.default_rng([self.r.seed, e.sensors, len(name)])
        points = dice.uniform(0.05, 1, (e.sensors, self.r.dim))
        if e.observe == "field":
            observe = fi.FieldValues(lambda u: gain * u, self.V)
        elif e.observe == "integrals":
            detectors = [(x, 0.5) for x in points[:6, 0]]
            observe = fi.Functionals(weighted, self.reordered("sensors", detectors))
        else:
            points = w.length * (w.origin + np.array(self.reordered("sensors", points)))
            observe = fi.PointValues(points, lambda u: gain * u)
        unknowns = self.reordered("parameters", [*self.r.unknowns, *self.known])
        return (KINDS | MORE_KINDS)[e.kind](
            self,
            terms,
            sources=self.reordered("sources", SOURCES),
            observe=observe,
            parameters=[self.parameters[n] for n in unknowns],
        )

    def values(self, plain):
        """The parameters' values, in this wording."""
        w = self.wording
        return {
            w.name(n): self.placed(value, w.unit(n)) if callable(value) else w.unit(n) * value
            for n, value in plain.items()
        }

    def plain_values(self, get):
        """An array for each unknown, from a function of its name in this wording."""
        w = self.wording
        return {n: self.table(get(w.name(n))) / w.unit(n) for n in self.r.unknowns}

    def nodes(self, space):
        """For each of this rank's nodes, its place among all of them in the order of position."""
        own = self.plain_points(space.tabulate_dof_coordinates().T).T.round(6) + 0.0
        everyone = self.wording.comm.allgather(own)
        places = np.unique(np.concatenate(everyone), axis=0, return_inverse=True)[1].ravel()
        return np.split(places, np.cumsum([len(x) for x in everyone]))[self.wording.comm.rank]

    def table(self, value):
        if not isinstance(value, fem.Function):
            return np.ravel(value)
        parts = self.nodes(value.function_space), value.x.array
        places, values = (np.concatenate(self.wording.comm.allgather(part)) for part in parts)
        return values[np.unique(places, return_index=True)[1]]

    def places(self, name, shape):
        """Where an experiment's data stand in the plain array."""
        w, is_field = self.wording, self.r.experiments[name].observe == "field"
        last = range(shape[-1]) if is_field else w.order("sensors", shape[-1])
        return np.ix_(w.order("sources", shape[0]), *map(range, shape[1:-1]), last)

    def by_experiment(self, make):
        made = {self.wording.name(name): make(name) for name in self.experiments}
        return made if len(made) > 1 else next(iter(made.values()))

    def data(self, plain, scaled=True):
        """Data in this wording, from an array for each experiment."""

        def one(name):
            array = plain[name][self.places(name, plain[name].shape)]
            array = self.wording.unit(name) * array if scaled else array
            if self.r.experiments[name].observe != "field":
                return array
            fields = [fem.Function(self.V) for _ in array]
            for function, row in zip(fields, array, strict=True):
                function.x.array[:] = row[self.nodes(self.V)]
            return fields

        return self.by_experiment(one)

    def plain_data(self, data):
        plain = {}
        for name, e in self.r.experiments.items():
            own = data[self.wording.name(name)] if len(self.experiments) > 1 else data
            own = np.array([self.table(f) for f in own]) if e.observe == "field" else own
            plain[name] = np.empty_like(own)
            plain[name][self.places(name, own.shape)] = own / self.wording.unit(name)
        return plain

    def noise(self, name, stated=True):
        """What the user says of an experiment's noise, or else what it is."""
        e = self.r.experiments[name]
        if e.noise in ("absolute", "unknown"):
            noise = fi.Noise(absolute=e.level * self.wording.unit(name))
        else:
            noise = fi.Noise(relative=e.level, floor=e.level / 10)
        said = {"unknown": None, "shape": fi.UnknownNoise(fi.Noise(relative=1, floor=0.1))}
        return said.get(e.noise, noise) if stated else noise

    def prior(self, name):
        w, kind = self.wording, self.r.priors[name]
        usual = w.unit(name) * USUAL[name]
        deviation = 0.5 * (1.0 if self.r.limits[name] in LOGARITHMIC else w.unit(name))
        if kind in EDGE_PRIORS:
            return EDGE_PRIORS[kind](self, usual)
        return {
            None: None,
            "matern": fi.Matern(length=0.5 * w.length, deviation=deviation, mean=usual),
            "evidence": fi.Matern(mean=usual),
            "gaussian": fi.Gaussian(deviation=deviation, mean=usual),
            "spread": fi.Spread(deviation),
        }[kind]

    def invert(self, plain):
        w, options = self.wording, {}
        if w.masked:
            present = {name: ~np.isnan(array) for name, array in plain.items()}
            plain = {name: np.where(present[name], array, 1e6) for name, array in plain.items()}
            options["mask"] = self.data(present, scaled=False)
        priors = {w.name(n): self.prior(n) for n in self.reordered("parameters", self.r.unknowns)}
        priors = {name: prior for name, prior in priors.items() if prior is not None}
        priors |= {w.name(name): fi.Fixed() for name in self.known}
        return getattr(fi, self.r.method)(
            self.model,
            self.data(plain),
            noise=self.by_experiment(self.noise),
            check=False,
            prior=priors or None,
            **options,
        )
