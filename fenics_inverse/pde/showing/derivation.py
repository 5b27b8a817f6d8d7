"""A model's tangent, adjoint and gradient, written out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from ...assembly import symbolic
from ...assembly.symbolic import Symbolic
from ...model.parameter import Parameter
from ...notation.formula import Binding, Formula, Term, added, filled, joined
from ...notation.page import Page
from ...notation.variation import varied
from ..equation import Equation
from ..prescribed import Prescribed
from .statement import Statement

_IN_TIME = [
    ("%s", "%s"),
    ("d/dt %s", r"\frac{d}{dt} %s"),
    ("d²/dt² %s", r"\frac{d^2}{dt^2} %s"),
]
_NEXT = "[%s] of the next step", r"\left[%s\right]_{\text{next step}}"
_WEIGHTED = "Σ_i %s %s", r"\sum_i %s \, %s"
_LIFTED = Formula("A(δg)", r"A(\delta g)")
_PHI, _R = Formula("Φ", r"\Phi"), Formula("r_i", "r_i")


class Derivation(Page):
    """The equations of a model for one source. It prints them, and a notebook typesets them.

    Its attributes are UFL forms, which print in the same way. If the state has blocks, their
    arguments are those of a `ufl.MixedFunctionSpace`.

    Attributes:
        residual: The linear form F(u, m; v).
        tangent: The bilinear form ∂F/∂u[δu; v]. In time it is a tuple, for u, u̇ and any ü.
        adjoint: The same, with the trial function p in the place of v.
        slopes: By each parameter's name, the bilinear form ∂F/∂m[δm; v].
        gradients: By each parameter's name, the linear form ∂F/∂m[δm; p].
        state: The function u in those forms, or a tuple of its blocks. It is zero until you set it.
        adjoint_state: The function p, likewise.
    """

    def __init__(
        self, statement: Statement, equation: Equation, given: Sequence[Prescribed]
    ) -> None:
        super().__init__()
        self._stated, self._equation, self._given = statement, equation, given
        residual, readable = statement.residual, statement.readable
        u, v, p = statement.levels[0], statement.tests, statement.adjoints
        self._tested = ufl.replace(residual, dict(zip(v, p, strict=True)))
        pairs = list(zip(statement.levels, statement.changes, strict=True))
        self._tangents = [_along(residual, level, change) for level, change in pairs]
        self._adjoints = [_along(self._tested, level, v) for level, _ in pairs]

        self.state, self.adjoint_state = equation.as_given(u), equation.as_given(p)
        self.residual = readable(residual, v)
        tangents = [
            readable(f, v, c) for f, c in zip(self._tangents, statement.changes, strict=True)
        ]
        adjoints = [readable(form, v, p) for form in self._adjoints]
        self.tangent = tuple(tangents) if equation.clock else tangents[0]
        self.adjoint = tuple(adjoints) if equation.clock else adjoints[0]
        self.slopes, self.gradients = {}, {}
        for name, step in statement.steps.items():
            self.slopes[name] = readable(varied(residual, step), v, [*step.values()])
            self.gradients[name] = readable(varied(self._tested, step), [*step.values()])

        self._write_model()
        self._write_tangent()
        self._write_adjoint()
        self._write_gradients()
        self._write_abbreviations()

    def _write_model(self) -> None:
        stated, printer = self._stated, self._stated.printer
        sentence = "The state %s solves, for all %s"
        if any(self._given[0].parts):
            sentence += " that vanish where the state is prescribed"
        self.say(sentence + ",", self._listed(stated.levels[0]), self._listed(stated.tests))
        test = printer.expression(ufl.conj(stated.tests[0]))
        at_points = filled("Σ_j s_j %s(y_j)", r"\sum_j s_j \, %s(y_j)", test)
        loads = [(False, at_points)] * (self._equation.point_loads is not None)
        self.equate(printer.integrals(stated.residual), loads)
        sentence = "The misfit %s depends on these readings, and %s is its derivative in each"
        self.say(sentence + " (taken at their times)" * len(self._equation.clock) + ":", _PHI, _R)
        for count, reading in enumerate(stated.readings):
            self.equate([(False, self._indexed("M", count))], self._read(reading))

    def _write_tangent(self) -> None:
        stated, printer = self._stated, self._stated.printer
        steps = {m: step for pair in stated.steps.values() for m, step in pair.items()}
        sentence = "Tangent. A change of the parameters moves the state by %s"
        if any(values.forms for values in self._given):
            sentence += ", which takes the change of any prescribed or initial values"
        self.say(sentence + ":", self._listed(stated.changes[0]))
        left = [term for form in self._tangents for term in printer.integrals(form)]
        self.equate(left, _negated(printer.integrals(varied(stated.residual, steps))))

    def _write_adjoint(self) -> None:
        stated = self._stated
        sentence = "Adjoint. For all %s, the adjoint state %s solves"
        if self._equation.clock:
            sentence += ", backwards from zero after the last reading,"
        self.say(sentence, self._listed(stated.tests), self._listed(stated.adjoints))
        left = self._by_parts(self._adjoints)
        weighted = self._weighted(dict(zip(stated.levels[0], stated.tests, strict=True)))
        if self._equation.clock:
            templates = "%s δ(t - t_i)", r"%s \, \delta(t - t_i)"
            weighted = [(sign, filled(*templates, term)) for sign, term in weighted]
        self.equate(self._real(left), self._real(_negated(weighted)))

    def _write_gradients(self) -> None:
        stated, printer = self._stated, self._stated.printer
        self.say("Gradient. Each source adds this to the change of %s:", _PHI)
        for name, step in stated.steps.items():
            terms = printer.integrals(varied(self._tested, step))
            if self._equation.clock and terms:
                whole = added(terms).bound(Binding.ATOM)
                terms = [(False, filled("∫ %s dt", r"\int %s \, dt", whole))]
            terms += self._weighted(step) + self._through_given(stated.parameters[name])
            change = filled("Φ'[%s]", r"\Phi'[%s]", self._listed([*step.values()]))
            self.equate([(False, change)], self._real(terms))
        if self._given[0].forms:
            over_time = ", integrated over time" * len(self._equation.clock)
            sentence = (
                f"Here %s is the adjoint equation's left side less its right side{over_time}, for "
                "the function that is the change of the prescribed values, and zero at other nodes."
            )
            self.say(sentence, _LIFTED)
        if self._equation.clock:
            self.say("The library takes the exact adjoint of the time steps, which tends to this.")

    def _write_abbreviations(self) -> None:
        printer = self._stated.printer
        if printer.abbreviated:
            self.say("In these equations,")
        for node in printer.abbreviated:  # which grows, as one meaning holds another name
            self.equate([(False, printer.expression(node))], [(False, printer.meaning(node))])
        self._stated.names.check_all_used()

    def _through_given(self, parameter: Parameter) -> list[Term]:
        """The terms of a parameter that stands in the Dirichlet values, or in the initial ones."""
        boundary, *starts = (any(t is parameter for t in given.inputs) for given in self._given)
        terms = [(False, _LIFTED)] * boundary
        for level in np.flatnonzero(starts):
            parts = (
                added(self._by_parts(self._adjoints[level + 1 :])),
                self._listed(self._stated.tests),
                self._listed(self._stated.changes[level]),
            )
            latex = r"\left[%s\right]_{t = 0, \, %s = %s}"
            terms.append((True, filled("[%s] at t = 0, for %s = %s", latex, *parts)))
        return terms

    def _by_parts(self, forms: Sequence[ufl.Form]) -> list[Term]:
        """a₀ - d/dt a₁ + d²/dt² a₂, which is what integrating by parts in time leaves.

        A term in the previous state comes from the next step.
        """
        templates = [*_IN_TIME]
        if getattr(self._equation, "remembers", False):
            templates.insert(len(forms) - 1, _NEXT)
        return [
            (negative != (template is _IN_TIME[1]), filled(*template, term))
            for template, form in zip(templates, forms, strict=False)
            for negative, term in self._stated.printer.integrals(form)
        ]

    def _read(self, reading: Symbolic) -> list[Term]:
        """A form, or an expression at the sensors' points."""
        if isinstance(reading, ufl.Form):
            return self._stated.printer.integrals(reading)
        value = self._stated.printer.expression(reading).bound(Binding.ATOM)
        return [(False, filled("%s(x_i)", "%s(x_i)", value))]

    def _weighted(self, directions: Mapping[Any, Any]) -> list[Term]:
        """Σ rᵢ δMᵢ: the misfit's change, as some functions in the readings move."""
        terms = []
        for count, reading in enumerate(self._stated.readings):
            if not symbolic.depends_on(
                [change := varied(reading, directions)], directions.values()
            ):
                continue
            weight = self._indexed("r", count)
            if self._equation.is_complex:
                weight = filled("conj(%s)", r"\overline{%s}", weight)
            value = added(self._read(change)).bound(Binding.PRODUCT)
            is_tensor = bool(getattr(reading, "ufl_shape", ()))
            templates = ("Σ_i %s·%s", r"\sum_i %s \cdot %s") if is_tensor else _WEIGHTED
            terms.append((False, filled(*templates, weight, value)))
        return terms

    def _indexed(self, letter: str, count: int) -> Formula:
        index = f"i,{count}" if self._stated.readings[1:] else "i"
        return Formula(f"{letter}_{index}", f"{letter}_{{{index}}}")

    def _listed(self, blocks: Sequence[Any]) -> Formula:
        symbols = (self._stated.names[block] for block in blocks)
        return joined(", ", ", ", symbols, Binding.SUM).bound(Binding.DOT)

    def _real(self, terms: list[Term]) -> list[Term]:
        """The misfit is real, so only the real part of a complex equation counts."""
        if not self._equation.is_complex or not terms:
            return terms
        return [(False, filled("Re[%s]", r"\mathrm{Re}\left[%s\right]", added(terms)))]


def _along(form: ufl.Form, functions: Sequence[Any], directions: Sequence[Any]) -> ufl.Form:
    return varied(form, dict(zip(functions, directions, strict=True)))


def _negated(terms: Sequence[Term]) -> list[Term]:
    return [(not negative, formula) for negative, formula in terms]
