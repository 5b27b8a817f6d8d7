"""The body that a displacement moves a mesh to."""

from typing import Any

import ufl
from dolfinx import fem

from ...assembly import symbolic
from ...assembly.cached import Cached
from ...assembly.compilation import compile_form
from ...assembly.following import Follower
from ...assembly.symbolic import Symbolic
from ...assembly.symbols import without_views
from ...geometry.domain import Domain
from ...geometry.gather import is_continuous
from ...geometry.transfer import interpolate
from ...geometry.values import as_expression, holds_ufl
from ...solvers.solver import SolveError


def as_displacement(given: Any, domain: Domain) -> Symbolic:
    dim = domain.mesh.geometry.dim
    if not holds_ufl(given) or (vector := without_views(as_expression(given), [])).ufl_shape != (
        dim,
    ):
        raise ValueError(f"The displacement must be a UFL vector with {dim} entries.")
    if dim != domain.dim:
        raise ValueError("A displacement cannot move a curve or a surface that lies in space.")
    if set(ufl.domain.extract_domains(vector)) != {domain.mesh.ufl_domain()}:
        raise ValueError(
            "The displacement must be defined on the model's whole mesh. Carry one of the boundary "
            "into the body with `extension`."
        )
    for term in symbolic.inputs([vector]):
        is_uniform = isinstance(term, Follower) or not getattr(term, "is_field", hasattr(term, "x"))
        if not is_uniform and not is_continuous(term.ufl_element()):
            raise ValueError(
                f"The displacement holds {term.name!r}, whose jumps would tear the body."
            )
    return vector


class MovedBody:
    """Follows the parameters' present values.

    Attributes:
        inputs: The functions and constants in the displacement.
        require_sound: Raises a `SolveError` if a cell is inverted, so that a step there is rejected.
    """

    def __init__(self, displacement: Any, domain: Domain) -> None:
        self._displacement, self._domain = as_displacement(displacement, domain), domain
        self.inputs = symbolic.inputs([self._displacement])
        volume = ufl.det(ufl.Identity(domain.dim) + ufl.grad(self._displacement))
        inverted = compile_form(ufl.conditional(volume > 0, 0.0, 1.0) * domain.dx(degree=4))

        def require_sound() -> None:
            if domain.comm.allreduce(fem.assemble_scalar(inverted)) > 0:
                raise SolveError("The displacement turns some cells inside out.")

        self.require_sound = Cached(domain.comm, self.inputs, require_sound)

    def at_nodes(self) -> fem.Function:
        degree = self._domain.mesh.geometry.cmaps[0].degree
        space = self._domain.space("P", degree, (self._domain.dim,))
        return interpolate(self._displacement, space, name="displacement")
