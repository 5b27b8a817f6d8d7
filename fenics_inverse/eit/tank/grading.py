"""Cell sizes that shrink towards the electrodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...toolkit import Array, set_gmsh_size


@dataclass(frozen=True)
class Grading:
    """Cells have the size `edge` at electrode edges, and grow at a rate up to `size`."""

    size: float
    edge: float
    growth: float

    def __call__(self, distance: Array) -> Array:
        return np.minimum(self.size, self.edge + self.growth * distance)

    def apply(self, gmsh: Any, edge_points: Array) -> None:
        first = 10**7  # clear of the tags in both of Gmsh's kernels
        tags = [
            gmsh.model.geo.addPoint(*point, tag=first + i) for i, point in enumerate(edge_points)
        ]
        gmsh.model.geo.synchronize()
        distance = gmsh.model.mesh.field.add("Distance")
        gmsh.model.mesh.field.setNumbers(distance, "PointsList", tags)
        formula = f"min({self.size:.12f}, {self.edge:.12f} + {self.growth:.12f}*F{distance})"
        set_gmsh_size(gmsh, formula)
