"""Electrodes as named parts of a mesh's boundary."""

import re
from collections.abc import Sequence

import dolfinx
import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from ... import Domain

# The prior's extra stiffness on an electrode, and the share of their spacing over which that decays.
_STIFFER, _REACH = 4.0, 1 / 3


def electrode_tags(domain: Domain) -> list[int]:
    """The facet tags that are named electrode_1, electrode_2 and so on, in that order."""
    matches = {
        name: re.fullmatch(r"electrode[_ -]?(\d{1,9})", name.strip().lower())
        for name in domain.facet_names
    }
    found = sorted(
        (int(match[1]), domain.facet_names[name]) for name, match in matches.items() if match
    )
    numbers = [number for number, _ in found]
    if len(numbers) < 2:
        raise ValueError(
            "A tank's mesh needs boundary groups named electrode_1, electrode_2 and so on. This "
            f"one has {', '.join(map(repr, list(domain.facet_names)[:10])) or 'no named groups'}."
        )
    if numbers != list(range(1, len(numbers) + 1)):
        raise ValueError(
            f"The mesh's electrodes must count from 1 with no gap, but they are {numbers}."
        )
    return [tag for _, tag in found]


def stiffness_near_electrodes(domain: Domain, tags: Sequence[int]) -> fem.Function:
    """A prior's density that is higher within about a spacing of the electrodes.

    The current crowds there, so a speck has the effect of an object at a fraction of its cost. It
    would stand in for the corner of a real object, or for an electrode's misplacement.
    """
    mesh, dim, facets = domain.mesh, domain.dim, domain.facet_tags
    assert facets is not None
    own = [dolfinx.mesh.compute_midpoints(mesh, dim - 1, facets.find(t)) for t in tags]
    electrodes = [np.vstack(parts) for parts in zip(*domain.comm.allgather(own), strict=True)]
    centres = [(points.min(axis=0) + points.max(axis=0)) / 2 for points in electrodes]
    spacing = np.median(KDTree(centres).query(centres, k=2)[0][:, 1])
    tree, density = KDTree(np.vstack(electrodes)), fem.Function(domain.space("DG", 0))
    density.interpolate(lambda x: 1 + _STIFFER * np.exp(-tree.query(x.T)[0] / (_REACH * spacing)))
    return density
