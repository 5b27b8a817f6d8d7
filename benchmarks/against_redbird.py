"""An optical model and its Jacobian against redbirdpy."""

import numpy as np

import fenics_inverse as fi
from fenics_inverse import forms
from racing import agree, cells_of, changes, race


def redbirdpy() -> None:
    import redbirdpy as peer

    domain = fi.box((0, 0, 0), (60, 60, 30), (30, 30, 15))
    print(f"A forward solve and 20 pairs of J and Jᵀ, 16 × 16 optodes, {domain}")
    V, cellwise = domain.space("P", 1), domain.space("DG", 0)
    nodes, cells = cells_of(V)
    spots = np.mgrid[11.3:50:12, 10.7:50:12].reshape(2, -1).T
    configuration = {
        "node": nodes,
        "elem": cells + 1,
        "seg": np.ones(len(cells), dtype=int),
        "prop": np.array([[0, 0, 1, 1], [0.01, 1.0, 0, 1.37]]),
        "srcpos": np.column_stack([spots, np.zeros(16)]),
        "srcdir": np.array([[0, 0, 1.0]]),
        "detpos": np.column_stack([spots, np.full(16, 30.0)]),
        "detdir": np.array([[0, 0, -1.0]]),
        "omega": 0,
    }
    configuration, pairs = peer.meshprep(configuration)
    optodes, reflected = peer.forward.femrhs(configuration, pairs)[3], float(configuration["reff"])
    mu = fi.Parameter("mu", cellwise, 0.01)
    model = fi.ForwardModel(
        lambda u, v: (
            forms.diffusion(u, v, 1 / 3.03, mu)
            + forms.robin(u, v, (1 - reflected) / (1 + reflected) / 2)
        ),
        V,
        sources=fi.PointSources(optodes[:16]),
        observe=fi.PointValues(optodes[16:]),
    )
    random = np.random.default_rng(0)
    change, x = random.normal(size=len(cells)), model.pack()

    def solve(method: str) -> tuple:
        readings, fields = peer.runforward(configuration, sd=pairs, method=method)
        return readings, *peer.forward.jac(
            pairs, fields, configuration["deldotdel"], configuration["elem"], configuration["evol"]
        )

    readings, _, by_cell = solve("direct")
    agree(model.predict().T, readings, "the readings")
    source, detector = pairs[:, :2].astype(int).T
    our_change = (fi.to_scipy(model.jacobian(x)) @ change).reshape(16, 16)
    agree(our_change[source, detector - 16], by_cell @ change, "the Jacobians")

    def products(jacobian) -> None:
        for _ in range(20):
            jacobian.T @ (jacobian @ change[: jacobian.shape[1]])

    factors = changes(cellwise.tabulate_dof_coordinates())

    def ours() -> None:
        model.evaluate(point := x * next(factors))
        products(fi.to_scipy(model.jacobian(point)))

    # The peer multiplies by its smaller, nodal Jacobian.
    # Its other solvers take at least twice as long.
    race(ours, {"redbirdpy, PARDISO": lambda: products(solve("pardiso")[1])}, 4, repeats=9)
