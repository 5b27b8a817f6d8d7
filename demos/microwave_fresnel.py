"""Permittivity from scattered microwaves, on the Institut Fresnel's measured data.

--data takes a TM file of Geffrin, Sabouroux and Eyraud (2005), such as FoamDielExtTM.exp. Without it
the data are simulated: a rod inside a foam cylinder, with 5 % noise. Lengths are in m, and the time
factor is exp(-iωt). The permittivity is real, so a metal or a lossy target is out of reach.

The antennas are 1.67 m away, far outside the mesh. So the layer at its edge absorbs only what is
scattered, and a receiver reads k²∫(ε - 1)uG dx, with G the Green's function of air. The run hops
up through the frequencies, because a high one alone has false minima.
"""

import warnings
from pathlib import Path

from mpi4py import MPI  # noqa: F401  (DOLFINx needs MPI loaded first)

import numpy as np
import ufl
from dolfinx import fem
from scipy import special
from ufl import dx, grad, inner

import fenics_inverse as fi
from common import arguments, progress, report, say
from fenics_inverse import toolkit

DISTANCE, INNER, OUTER = 1.67, 0.09, 0.12
RECEIVERS = np.arange(0, 360, 9)  # in degrees. The field varies slowly, so these tell all
# The early hops only give the next its start. The last one estimates the noise.
ROUGHLY = {"noise": fi.Noise(of_rms=0.2), "trust_noise": True, "max_iterations": 3}
HIGHEST = 5.0  # GHz. Above that the mesh would have to be finer


def wavenumber(gigahertz):
    return 2e9 * np.pi * gigahertz / 299_792_458


def green(k, degrees):
    """The field in air of a line source at an antenna."""
    antenna = DISTANCE * np.exp(1j * np.radians(degrees))
    return lambda x: 0.25j * special.hankel1(0, k * abs(x[0] + 1j * x[1] - antenna))


# The model
def scattering(eps: fi.Parameter, k: float, views: int) -> fi.ForwardModel:
    mesh, x = eps.domain.mesh, ufl.SpatialCoordinate(eps.domain.mesh)
    inside = fi.interpolate(lambda x: abs(x[:2]).max(axis=0) < INNER, eps.domain.space("DG", 0))
    squared, layer = (fem.Constant(mesh, c) for c in (k**2, 12 / k / (OUTER - INNER) ** 3))
    sx, sy = (1 + 1j * layer * ufl.max_value(abs(xi) - INNER, 0) ** 2 for xi in x)
    contrast = squared * (eps - 1) * inside

    def residual(u, v, incident):
        scattered = u - incident
        flux = ufl.diag(ufl.as_vector([sy / sx, sx / sy])) * grad(scattered)
        air = inner(flux, grad(v)) - inner(squared * sx * sy * scattered, v)
        return air * dx(degree=4) - inner(contrast * u, v) * dx

    receivers = [green(k, angle) for angle in RECEIVERS]
    return fi.ForwardModel(
        residual,
        eps.domain.space("P", 2),
        sources=[green(k, 360 * view / views) for view in range(views)],
        observe=fi.Functionals(lambda u, receiver: contrast * u * receiver * dx, receivers),
        dtype=complex,
    )


def experiments(cells: int, frequencies, views: int) -> dict[str, fi.Model]:
    domain = fi.box((-OUTER, -OUTER), (OUTER, OUTER), (cells, cells))
    eps = fi.Parameter("permittivity", domain.space("P", 1), initial=1.0, positive=True)
    return {f"{f:g} GHz": scattering(eps, wavenumber(f), views) for f in frequencies}


def measured(path: Path) -> dict[float, np.ndarray]:
    """The calibrated scattered field by frequency, shape (views, receivers), with NaN for gaps."""
    rows = []
    for number, line in enumerate(toolkit.read_lines(path), 1):
        if cells := line.partition("#")[0].split():
            try:
                view, receiver, gigahertz, a, b, c, d = map(float, cells)
            except ValueError:
                raise toolkit.file_error(path, "expected seven numbers.", number) from None
            if not (view >= 1 and 1 <= receiver <= 360 and gigahertz > 0):
                raise toolkit.file_error(path, "expected a view, a receiver and GHz.", number)
            rows.append((view - 1, receiver - 1, gigahertz, a - 1j * b, c - 1j * d))
    table = np.array(rows).reshape(-1, 5)
    (view, receiver), gigahertz = table[:, :2].real.astype(int).T, table[:, 2].real
    if not (gigahertz <= HIGHEST).any() or np.ptp(np.bincount(view)):
        raise toolkit.file_error(
            path, f"it needs whole views, up to {HIGHEST:g} GHz. Is it cut short?"
        )
    views, data = view.max() + 1, {}
    opposite = np.arange(views), (np.rint(360 * np.arange(views) / views).astype(int) + 180) % 360
    for f in np.unique(gigahertz[gigahertz <= HIGHEST]):
        (total, incident), own = np.full((2, views, 360), np.nan + 0j), gigahertz == f
        total[view[own], receiver[own]], incident[view[own], receiver[own]] = table[own, 3:].T
        # Straight across and with no object, the field is a line source's.
        gains = green(wavenumber(f), 0)([-DISTANCE, 0]) / incident[opposite]
        if not np.std(gains) < 0.2 * abs(np.mean(gains)):
            raise toolkit.file_error(path, "the views differ in their gain. Is it cut short?")
        data[f] = (gains[:, None] * (total - incident))[:, RECEIVERS]
    return data


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--data", type=Path, help="a file of the Institut Fresnel")
    options, truth = parser.parse_args(), None
    if options.data:
        try:
            fields = measured(options.data)
        except fi.FileError as error:
            parser.error(str(error))
    else:
        foam, rod = fi.Sphere((0, 0), 0.04), fi.Sphere((-0.012, 0.006), 0.0155)
        truth, frequencies = {"permittivity": fi.Phantom(1.0, (foam, 1.45), (rod, 3.0))}, (2.0, 4.0)
        clean = fi.JointModel(experiments(105, frequencies, 8)).predict(truth)
        fields = dict(zip(frequencies, fi.Noise(of_rms=0.05).add_to(clean).values(), strict=True))
    views = len(next(iter(fields.values())))
    models = experiments(60 if options.paper else 48, fields, views)
    data, start = dict(zip(models, fields.values(), strict=True)), None
    air = fi.TotalVariation(pinned="boundary", free_level=False)

    for count in range(1, len(models) + 1):
        say("Up to", (names := list(models)[:count])[-1])
        hop = ROUGHLY if count < len(models) else {}
        with warnings.catch_warnings(action="ignore" if hop else "default"):
            result = fi.reconstruct(
                fi.JointModel({name: models[name] for name in names}),
                {name: data[name] for name in names},
                prior=air,
                start=start,
                forcing=0.5,  # waves are far from linear in the contrast
                callback=progress,
                **hop,
            )
        start = result.values
    report(result, options.out, truth=truth, length_unit="m")
