"""The published set-ups that several benchmarks share."""

import numpy as np

import fenics_inverse as fi

FDOT_PHANTOM = fi.Phantom(
    0.0,
    (fi.Sphere((-10, -10, 15), 5), 0.1),
    (fi.Sphere((0, 12.5, 0), 5), 0.06),
    (fi.Sphere((10, 10, -15), 5), 0.1),
)


def fdot_cylinder(size: float) -> tuple[fi.FDOT, fi.Optodes]:
    return fdot_on(fi.cylinder(25, 50, size=size))


def fdot_on(domain: fi.Domain) -> tuple[fi.FDOT, fi.Optodes]:
    """The problem, and its detectors."""
    angles, rings = 2 * np.pi * np.arange(32) / 32, (-20, -10, 0, 10, 20)
    points = [(25 * np.cos(a), 25 * np.sin(a), z) for z in rings for a in angles]
    sources, detectors = (fi.Optodes(domain, points[i::2], width=2.0) for i in (0, 1))
    optics = fi.Optics(absorption=0.05, scattering=1.0)
    return fi.FDOT(
        sources, detectors, excitation=optics, boundary_factor=fi.boundary_factor(1.4)
    ), detectors


EIT_PHANTOM = fi.Phantom(
    1.0,
    (lambda x: fi.Sphere((-0.4, -0.15), 0.3)(x) & (x[2] < 0.6), 2.0),
    (lambda x: fi.Sphere((0.4, 0.2), 0.3)(x) & (x[2] > 0.4), 0.5),
)


def eit_cylinder(scale: float) -> fi.EIT:
    """At the published size for a scale of one."""
    rings, each = (
        fi.Electrodes(count=16, width=0.2, shape="round", rings=[0.2, 0.5, 0.8]),
        np.eye(48),
    )
    patterns = fi.EITData(each[:, :1] - each[:, 1:], each)
    return fi.EIT(
        fi.Tank(radius=1.0, height=1.0, electrodes=rings),
        patterns,
        size=0.062 * scale,
        edge_size=0.019 * scale,
    )
