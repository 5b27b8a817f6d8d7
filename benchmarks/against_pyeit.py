"""2D EIT against pyEIT, from the data to an image of equal error.

    python benchmarks/against_pyeit.py     tunes the peer against the truth, which takes ten minutes

Both sides get the same mesh and the same 208 voltages, from a finer mesh and with 0.2 % noise. Ours
runs at its best settings, and with none. The error is the relative one in L2, and the set-up counts
on both sides.
"""

import functools

import numpy as np

import fenics_inverse as fi
from fenics_inverse import forms
from fenics_inverse.model.sensitivity import dof_volumes
from measure import ratio, spread, timed
from racing import agree, cells_of

TRUTH = fi.Phantom(1.0, (fi.Sphere((0.4, 0.2), 0.25), 2.0), (fi.Sphere((-0.35, -0.3), 0.25), 0.5))
WALL = 1j * np.exp(2j * np.pi * np.arange(16) / 16)
PAIRS = fi.EITData.pairs(16, current=1.0)
UNDRIVEN = abs(PAIRS.currents).T @ abs(PAIRS.measurements) == 0
# Sizes that put a node on each electrode, with the peer's best method and λ for each number of steps.
FINE, COARSE = 0.0394, 0.0985
SETTINGS = {
    FINE: {1: ("lm", 1.0), 2: ("kotre", 1e-6), 3: ("kotre", 1e-6)},
    COARSE: {1: ("lm", 0.3), 2: ("kotre", 1e-6), 3: ("kotre", 1e-6)},
}
BEST = {"noise": fi.Noise(relative=0.002), "trust_noise": True, "forcing": 0.1}


def model_on(domain: fi.Domain, element: tuple[str, int] = ("P", 1)) -> fi.ForwardModel:
    """Its data are the voltages between neighbouring point electrodes."""
    V, places = domain.space("P", 1), np.column_stack([WALL.real, WALL.imag])
    sigma = fi.Parameter("sigma", domain.space(*element), 1.0, positive=True)
    channels = [fi.interpolate(0.0, V) for _ in range(16)]
    for channel, weights in zip(channels, PAIRS.measurements.T, strict=True):
        channel.x.array[electrodes_of(V)] = weights / (2 * np.sin(np.pi / len(_rim(V))))
    return fi.ForwardModel(
        lambda u, v: forms.diffusion(u, v, sigma),
        V,
        sources=fi.PointSources(places, PAIRS.currents.T),
        null_space=fi.NullSpace(),
        observe=fi.Functionals(lambda u, channel: channel * u * _lumped(domain), channels),
    )


def _rim(space) -> np.ndarray:
    return np.flatnonzero(np.linalg.norm(space.tabulate_dof_coordinates(), axis=1) > 1 - 1e-9)


def _lumped(domain: fi.Domain):
    return domain.ds()(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})


def electrodes_of(space) -> np.ndarray:
    return abs(space.tabulate_dof_coordinates()[:, :2] @ [1, 1j] - WALL[:, None]).argmin(axis=1)


class Contest:
    def __init__(self, size: float) -> None:
        from pyeit.eit import protocol

        self.domain = domain = fi.disk(size=size)
        self.data = fi.Noise(relative=0.002).add_to(
            np.where(
                UNDRIVEN,
                model_on(fi.disk(size=2 * np.pi / 560 * 1.0005)).predict({"sigma": TRUTH}),
                1.0,
            )
        )
        self.data[~UNDRIVEN] = np.nan
        self._protocol, self._cellwise = (
            protocol.create(16, parser_meas="std"),
            domain.space("DG", 0),
        )
        self._truth, self._areas = (
            fi.interpolate(TRUTH, self._cellwise),
            dof_volumes(self._cellwise),
        )

    def error(self, cell_values: np.ndarray) -> float:
        truth = self._truth.x.array
        return float(np.sqrt(self._areas @ (cell_values - truth) ** 2 / (self._areas @ truth**2)))

    def peer(self):
        from pyeit.eit import jac
        from pyeit.mesh import PyEITMesh

        nodes, cells = cells_of(V := self.domain.space("P", 1))
        centre = int(np.linalg.norm(nodes, axis=1).argmin())
        peer = jac.JAC(
            PyEITMesh(nodes, cells, el_pos=electrodes_of(V), ref_node=centre), self._protocol
        )
        peer.params, peer.is_ready = {"p": 0.25}, True  # its `setup` would cost a step for nothing
        return peer

    def check(self) -> None:
        ours = model_on(self.domain, ("DG", 0)).predict({"sigma": self._truth})
        agree(-ours[UNDRIVEN], self.peer().fwd.compute_jac(self._truth.x.array)[1], "the voltages")

    def theirs(self, steps: int, method: str, weight: float) -> list[float]:
        """The error after each step."""
        images = self.peer().gn(
            -self.data[UNDRIVEN],
            np.ones(len(self._areas)),
            steps,
            0.0,
            lamb=weight,
            method=method,
            generator=True,
        )
        return [self.error(image) for image in images]

    def ours(self, steps: int, options: dict) -> float:
        result = fi.reconstruct(
            model_on(self.domain), self.data, max_iterations=steps, check=False, **options
        )
        return self.error(fi.interpolate(result["sigma"], self._cellwise).x.array)


def _lead(contest: Contest, aim: float, theirs: list[float], options: dict) -> float:
    for steps in range(1, 20):
        if (error := contest.ours(steps, options)) <= aim:
            mine = timed(functools.partial(contest.ours, steps, options))
            name = "tuned" if options else "defaults"
            print(f"    ours, {name}, {steps} step(s), error {error:.3f}: {spread(mine)}")
            return ratio(theirs, mine)
    raise SystemExit(f"Our image never reaches the peer's error, {aim:.3f}.")


def pyeit() -> None:
    for size, remark in ((COARSE, "as coarse as pyEIT's default"), (FINE, "target 20")):
        contest = Contest(size)
        print(f"2D EIT with 16 point electrodes, to an image of equal error, {contest.domain}")
        contest.check()
        leads = []
        for steps, setting in SETTINGS[size].items():
            aim = contest.theirs(steps, *setting)[-1]
            theirs = timed(functools.partial(contest.theirs, steps, *setting), 2)
            print(f"  pyEIT JAC.gn, {steps} step(s), error {aim:.3f}: {spread(theirs)}")
            leads.append([_lead(contest, aim, theirs, options) for options in (BEST, {})])
        print(f"  our whole run ends at the error {contest.ours(50, {}):.3f}")
        tuned, plain = np.min(leads, axis=0)
        print(f"  at least {tuned:.1f} times as fast ({remark}), and {plain:.1f} with no settings")


if __name__ == "__main__":
    for size in (COARSE, FINE):
        contest = Contest(size)
        weights = {
            "dgn": (1e-10, 1e-9, 1e-8, 1e-7),
            "kotre": (1e-7, 1e-6, 1e-5, 1e-4),
            "lm": (0.1, 0.3, 1, 3),
        }
        for method in weights:
            for weight in weights[method]:
                print(
                    size, method, weight, np.round(contest.theirs(3, method, weight), 4), flush=True
                )
