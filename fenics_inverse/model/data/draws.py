"""Random values in a function space that are the same on any number of ranks."""

import numpy as np
from dolfinx import fem
from scipy import special

from ...algebra.arrays import Array
from ...geometry.domain import domain_of

# Rounding errors differ between ranks, so no simple fraction of the extent may lie between two keys.
_KEYS, _OFFSET = 1234567.0, 1e-4 * np.pi


def field_draws(space: fem.FunctionSpace, seed: int, sources: int) -> Array:
    """Standard normal values for each source, each a hash of where its degree of freedom lies."""
    nodes, owned = space.dofmap.list, space.dofmap.index_map.size_local
    points = space.tabulate_dof_coordinates() / domain_of(space.mesh).extent
    cells = np.zeros((len(points), 1))
    if space.ufl_element().discontinuous:  # a cell's number may depend on the ranks
        cells = np.zeros_like(points)
        cells[nodes] = points[nodes].mean(axis=1, keepdims=True)
    keys = np.rint(np.hstack([points, cells])[:owned] * _KEYS + _OFFSET).astype(np.int64)
    state, components = np.zeros((sources, 1, 1), dtype=np.uint64), np.arange(space.dofmap.bs)
    for key in (seed, np.arange(sources)[:, None, None], components, *keys.T[..., None]):
        state = _mix(state + np.asarray(key).astype(np.uint64))
    return special.ndtri(((state >> 11) + 0.5) / 2.0**53).ravel()


def _mix(state: Array) -> Array:
    """One round of SplitMix64."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)
