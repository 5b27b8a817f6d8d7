"""Random values in a function space that are the same on any number of ranks."""

import numpy as np
from dolfinx import fem
from scipy import special

from ...algebra.arrays import Array
from ...geometry.domain import domain_of


def field_draws(space: fem.FunctionSpace, seed: int, source: int) -> Array:
    """Standard normal values, each a hash of where its degree of freedom lies."""
    domain = domain_of(space.mesh)
    nodes, owned = space.dofmap.list, space.dofmap.index_map.size_local
    keys = np.rint(space.tabulate_dof_coordinates() / domain.extent * 1234567.0).astype(np.int64)
    cells = np.zeros(len(keys), dtype=np.int64)
    if space.ufl_element().discontinuous:
        cells[nodes] = space.mesh.topology.original_cell_index[:, None]
    state = np.zeros((owned, space.dofmap.bs), dtype=np.uint64)
    components = np.arange(space.dofmap.bs)
    for key in (seed, source, components, *keys[:owned].T[..., None], cells[:owned, None]):
        state = _mix(state + np.asarray(key).astype(np.uint64))
    return special.ndtri(((state >> 11) + 0.5) / 2.0**53).ravel()


def _mix(state: Array) -> Array:
    """One round of SplitMix64."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)
