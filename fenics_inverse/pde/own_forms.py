"""Forms as a DOLFINx script has them, with its own test, trial and state functions."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type
from ufl.equation import Equation as Equality

from ..algebra.arrays import global_any
from ..assembly import symbolic
from ..geometry.spaces import Space

type Residual = Callable[..., Any] | ufl.Form | Equality | Sequence[ufl.Form]
type State = Space | fem.Function | ufl.MixedFunctionSpace | Sequence[Space | fem.Function]


class OwnForms:
    """Restates a user's residual and state in the symbols u and v of an `Equation`.

    Attributes:
        residual: A function of (u, v, ...) whose form holds those and none of the script's.
        space: The space of u, or a tuple of them.
        start: In each block, the values of the script's state function, or zero.
    """

    def __init__(self, residual: Residual, state: State) -> None:
        if isinstance(state, ufl.MixedFunctionSpace):
            state = state.ufl_sub_spaces()
        blocks: list[Any] = list(state) if isinstance(state, Sequence) else [state]
        self._states = {f: block for block, f in enumerate(blocks) if isinstance(f, fem.Function)}
        spaces = [f.function_space if isinstance(f, fem.Function) else f for f in blocks]
        starts = [f.copy() if isinstance(f, fem.Function) else 0.0 for f in blocks]
        self.space = tuple(spaces) if isinstance(state, Sequence) else spaces[0]
        self.start = starts[0] if len(starts) == 1 else tuple(starts)
        self.residual: Any = residual
        if isinstance(residual, ufl.Form | Equality | list | tuple):
            self.residual = functools.partial(self._from_form, residual)
        elif callable(residual) and not isinstance(residual, ufl.core.expr.Expr):
            self.residual = functools.wraps(residual)(
                lambda u, v, *rest: self._restated(residual(u, v, *rest), u, v)
            )

    def refuse_leftovers(self, inputs: Iterable[Any]) -> None:
        """Solving does not write to the script's state, so nothing may read that."""
        arrays = [term.x.array for term in inputs if hasattr(term, "x")]
        for state in self._states:
            shared = any(np.may_share_memory(state.x.array, array) for array in arrays)
            if global_any(state.function_space.mesh.comm, shared):
                raise ValueError(
                    f"The model reads the state function {state.name!r} where it cannot follow the "
                    "solution. In the residual take its parts with ufl.split, not with `sub` or "
                    "`split`. In an observation use the argument u, or ufl.replace(J, {uh: u})."
                )

    def _from_form(self, form: Any, u: Any, v: Any, *rest: Any) -> Any:
        if rest:
            raise TypeError(
                "A form cannot follow a source or the time. Give a function that returns "
                "ufl.replace(F, {f: source}), or in time ufl.replace(F, {u_old: u - dt * Dt(u)})."
            )
        return self._restated(form, u, v, takes_trials=True)

    def _restated(self, given: Any, u: Any, v: Any, takes_trials: bool = False) -> Any:
        if not isinstance(form := _as_one_form(given), ufl.Form):
            return given
        u, v = (symbols if isinstance(symbols, tuple) else (symbols,) for symbols in (u, v))
        # Beside a state function, a trial function is a step of an iteration and not the state.
        takes_trials = takes_trials and not symbolic.depends_on([form], self._states)
        mapping = {state: u[block] for state, block in self._states.items()}
        for argument in extract_type(form, ufl.Argument):
            if argument.number() == 0 or (argument.number() == 1 and takes_trials):
                mapping[argument] = _symbol_for(argument, u if argument.number() else v)
        renamed = symbolic.renamed(form, mapping) if mapping else form
        return _in_blocks(renamed, u, v) if len(mapping) > len(self._states) else renamed


def _as_one_form(given: Any) -> Any:
    """F, from `a == L` or from a list of blocks."""
    terms = [given.lhs, -given.rhs] if isinstance(given, Equality) else given
    return symbolic.total(terms) if isinstance(terms, list | tuple) else given


def _in_blocks(form: ufl.Form, u: Sequence[fem.Function], v: Sequence[fem.Function]) -> ufl.Form:
    """DOLFINx picks a quadrature rule for each block of F, or of a and L. A label keeps them apart."""
    symbols = [*v, *u] if symbolic.is_affine([form], u) else v

    def labelled(term: ufl.Integral) -> ufl.Integral:
        block = " ".join(s.name for s in symbols if symbolic.depends_on([term.integrand()], [s]))
        return term.reconstruct(metadata={**term.metadata(), "block": block})

    return ufl.Form([labelled(term) for term in form.integrals()])


def _symbol_for(argument: ufl.Argument, symbols: Sequence[fem.Function]) -> fem.Function:
    found = [
        symbol
        for block, symbol in enumerate(symbols)
        if argument.part() in (None, block)
        and symbol.function_space == argument.ufl_function_space()
    ]
    if len(found) != 1:
        raise ValueError(
            "A TestFunction or TrialFunction in the residual must belong to exactly one of the "
            "state's spaces. For several, take them from a ufl.MixedFunctionSpace in the state's "
            "order, and give them to ufl.derivative(energy, states, tests)."
        )
    return found[0]
