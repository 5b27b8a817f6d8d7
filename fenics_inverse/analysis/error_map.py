"""Where in the mesh a model's error comes from, and a model that is refined there."""

import numpy as np
from dolfinx import fem

from ..algebra.arrays import global_sum
from ..algebra.parallel import collective_work
from ..geometry.spaces import owned_size
from ..inversion.discretisation.twin import require_faithful_copy
from ..inversion.result import Result
from ..model.base import Enrichment, Model, check_model
from ..options import require
from ..pde.restating.indicators import Indicators


def error_map(model: Model, result: Result) -> fem.Function:
    """Each cell's share of a result's discretisation error, as a DG0 function for `plot` and `refined`.

    It is |a(u - Iu, z - Iz)| on the cell, summed over the sources and the steps. Here u is the state of
    `enriched(model)`, a its tangent form, I the interpolation into the model's own space, and z the
    adjoint for the error in the data. The shares add up to one. The time steps' error is not in them.

    Example:
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem(linear=False)
        >>> shares = fi.error_map(model, fi.reconstruct(model, data))
        >>> print(f"{shares.x.array.sum():.1f}")
        1.0
    """
    check_model(model)
    require(result, Result, "The second argument", "the result of a run on this model")
    with collective_work(comm := model.unknowns.comm):
        require_faithful_copy(model, result.values)
        how = Enrichment(steps=False, route="general")
        twin, x = model.twin(how), model.pack(result.values)
        indicators = [Indicators(*pair) for pair in how.made]
        if len({own.shares.function_space.mesh for own in indicators}) > 1:
            raise ValueError("The model has several meshes. Ask for each experiment's own map.")
        variances = model.layout.flatten(result.deviations) ** 2
        twin.gradient(x, np.nan_to_num((twin.evaluate(x) - model.evaluate(x)) / variances))
        shares = indicators[0].shares
        shares.x.array[:] = sum(own.on_model().x.array for own in indicators)
        owned = shares.x.array[: owned_size(shares.function_space)]
        shares.x.array[:] /= global_sum(comm, owned.sum()) or 1.0
    return shares


def refined(model: Model, errors: fem.Function, *, share: float = 0.8) -> Model:
    """The model with its state on a finer mesh. The parameters and the data keep their spaces.

    The wall is curved as in `enriched`. Known functions and constants are copied as they are now.

    Args:
        errors: A DG0 function, such as `error_map` gives.
        share: The fewest cells that hold so much of its sum are split (Dörfler's marking).

    Example:
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem(linear=False)
        >>> finer = fi.refined(model, fi.error_map(model, fi.reconstruct(model, data)))
        >>> fi.reconstruct(finer, data).converged
        True
    """
    check_model(model)
    require(errors, fem.Function, "errors", "a DG0 function, such as error_map gives")
    if not 0 < share <= 1:
        raise ValueError(f"The share must be above 0 and at most 1, but it is {share}.")
    owned = abs(errors.x.array[: owned_size(errors.function_space)])
    sizes = -np.sort(-np.concatenate(model.unknowns.comm.allgather(owned)))
    marked, totals = errors.copy(), np.cumsum(sizes)
    marked.x.array[:] = abs(errors.x.array) >= sizes[np.searchsorted(totals, share * totals[-1])]
    require_faithful_copy(model, None)
    return model.twin(Enrichment(cells=False, steps=False, marked=marked))
