"""The operators on expressions in s, and the realisation that each result gets.

Proper operands are connected as they stand, since in motion the order of two blocks matters. A
formula is realised afresh only where there is no such connection, or it would repeat a pole.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np

from lpvtoolkit.errors import LPVValueError, LPVWarning, warn
from lpvtoolkit.model._build import common_timebase, from_systems
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import joined_labels, preferred_labels
from lpvtoolkit.model._transfer import not_stable, warn_of_copies
from lpvtoolkit.numerics._runtime import threads_for
from lpvtoolkit.operations import _algebra, _improper, _ratios
from lpvtoolkit.operations._formula import Formula
from lpvtoolkit.operations._improper import Improper
from lpvtoolkit.operations._losses import warn_if_narrower
from lpvtoolkit.operations._minimal import minimal
from lpvtoolkit.operations._networks import constant_gain
from lpvtoolkit.parameters._domain import Domain, common_domain
from lpvtoolkit.parameters._expression import as_expression

_HIGHEST_ORDER = 16  # past it, polynomials are less exact than the connection of their states


@dataclass(frozen=True, eq=False)
class Term:
    """An operand or a result.

    Attributes
    ----------
    is_written : bool
        Whether it was made of gains and transfer functions alone, so that its states are ours.
    formula : Formula or None
        Its transfer function, if it is written and SISO.
    """

    system: Improper
    is_written: bool = False
    formula: Formula | None = None

    @property
    def data(self) -> ModelData:
        """The proper part."""
        return self.system.proper

    @property
    def is_proper(self) -> bool:
        """Whether that is all."""
        return not self.system.powers


def of_gain(data: ModelData, gain: Any) -> Term:
    """A number, an array or an expression, with its model."""
    formula = Formula.of_coefficients(as_expression(gain), as_expression(1))
    return Term(Improper(data), True, formula if data.shape == (1, 1) else None)


def of_transfer_function(system: Any) -> Term:
    """A `control.TransferFunction`, proper or not."""
    tops, bottoms = system.num_array, system.den_array
    formula = None
    if system.shape == (1, 1):
        formula = Formula.of_coefficients(as_expression(tops[0, 0]), as_expression(bottoms[0, 0]))
    degree = max(
        len(top) - len(bottom) for top, bottom in zip(tops.flat, bottoms.flat, strict=True)
    )
    if degree <= 0:
        return Term(Improper(from_systems(Domain(), [system])), True, formula)
    powers = np.zeros((degree, *system.shape))
    rests = tops.copy()
    for row, column in np.ndindex(system.shape):
        top, bottom = tops[row, column].astype(float), bottoms[row, column]
        while len(top) > len(bottom):  # long division
            powers[len(top) - len(bottom) - 1, row, column] = factor = top[0] / bottom[0]
            top = (top - factor * np.pad(bottom, (0, len(top) - len(bottom))))[1:]
        rests[row, column] = top
    proper = control.tf(rests.tolist(), bottoms.tolist(), system.dt)
    return Term(Improper(from_systems(Domain(), [proper]), tuple(powers)), True, formula)


def negate(term: Term) -> Term:
    """−term."""
    return Term(_improper.negate(term.system), term.is_written, _formula(_ratios.negate, term))


def add(first: Term, second: Term) -> Term:
    """First + second. A gain that was put after a lag stays there, as in a product."""
    may_rewrite = not (_has_gain_after_lag(first) or _has_gain_after_lag(second))
    return _combined(_improper.add, _ratios.add, first, second, may_rewrite)


def _has_gain_after_lag(term: Term) -> bool:
    """Whether a varying gain follows stable states. A formula's realisation has a constant C."""
    return bool(term.formula) and _has_gain_last(term.data) and not _unstable_poles(term.data)


def _has_gain_last(data: ModelData) -> bool:
    return bool((data.flat.C[0] != data.flat.C).any())


def subtract(first: Term, second: Term) -> Term:
    """First − second."""
    return add(first, negate(second))


def multiply(left: Term, right: Term) -> Term:
    """Left · right. The product of proper systems is always their series connection."""
    are_proper = left.is_proper and right.is_proper
    if are_proper or (left.formula and right.formula):
        return _combined(_improper.multiply, _ratios.multiply, left, right, not are_proper)
    product = _smallest_product(_beside(left, right), _beside(right, left))
    return Term(product, left.is_written and right.is_written)


def _smallest_product(left: Improper, right: Improper) -> Improper:
    """At each point a SISO factor commutes, so it changes sides where that saves states."""
    product = pruned(_improper.multiply(left, right))
    if (1, 1) not in (left.proper.shape, right.proper.shape):
        return product
    with warnings.catch_warnings(action="ignore", category=LPVWarning):  # only a trial
        swapped = pruned(_improper.multiply(right, left))
    is_smaller = swapped.proper.nstates < product.proper.nstates
    best = pruned(_improper.multiply(right, left)) if is_smaller else product
    inputs = preferred_labels("input", product.proper.inputs, swapped.proper.inputs)
    outputs = preferred_labels("output", product.proper.outputs, swapped.proper.outputs)
    return replace(best, proper=replace(best.proper, inputs=inputs, outputs=outputs))


def identity(term: Term) -> Term:
    """The zeroth power."""
    gain = np.eye(term.data.shape[0])
    return of_gain(constant_gain(gain).on(term.data.domain), gain)


def invert(term: Term) -> Term:
    """1 / term."""
    if not _is_inverted_by_states(term):
        return divide(identity(term), term)
    inverse = Improper(_algebra.invert(term.data))
    return Term(inverse, term.is_written, _formula(_ratios.invert, term))


def _is_inverted_by_states(term: Term) -> bool:
    """All that is proper, but for a SISO system that has poles and no feedthrough."""
    data = term.data
    return term.is_proper and (data.shape != (1, 1) or not data.nstates or bool(data.D.any()))


def divide(top: Term, bottom: Term) -> Term:
    """Top / bottom. Where only the formula has an inverse, that acts last."""
    if _is_inverted_by_states(bottom):
        factor = invert(bottom)
        if not top.is_proper:
            return multiply(top, factor)
        return _combined(_improper.multiply, _ratios.multiply, top, factor, may_rewrite=True)
    if bottom.data.shape != (1, 1):
        raise LPVValueError(
            "An improper system can be a divisor only if it is SISO. Divide entry by entry, or "
            "build the inverse with lpv.ss."
        )
    reciprocal = Formula(_ratios.invert, _as_formula(bottom))
    if top.data.shape == (1, 1) and (top.formula or not bottom.formula):
        return _realised(Formula(_ratios.multiply, _as_formula(top), reciprocal), top, bottom)
    lag = _realised(reciprocal, top, bottom).system
    quotient = _smallest_product(lag, top.system)
    data = quotient.proper
    if top.is_written and data.shape != (1, 1):
        warn_of_copies(data.domain, data.flat, data.is_discrete)
    return Term(quotient, top.is_written and bottom.is_written)


def _formula(rule: Callable[..., _ratios.Ratio], *terms: Term) -> Formula | None:
    formulas = [term.formula for term in terms if term.formula]
    return Formula(rule, *formulas) if len(formulas) == len(terms) else None


def _as_formula(term: Term) -> Formula:
    if term.formula:
        return term.formula
    return Formula.of_model(replace(term.system, proper=_improper.without_offsets(term.data)))


def _realised(formula: Formula, first: Term, second: Term) -> Term:
    domain = common_domain([first.data.domain, second.data.domain])
    largest = max(first.data, second.data, key=lambda part: part.nstates)
    if largest.nstates:
        warn_if_narrower(largest.domain, domain, "Another operand")
    dt = common_timebase(first.data.dt, second.data.dt)
    return Term(formula.realised(domain, dt), True, formula)


def _combined(
    connect: Callable[[Improper, Improper], Improper],
    rule: Callable[..., _ratios.Ratio],
    first: Term,
    second: Term,
    may_rewrite: bool,
) -> Term:
    """Without `may_rewrite`, only states that are stable, and hidden in motion too, can go."""
    formula = _formula(rule, first, second)
    is_written = first.is_written and second.is_written
    if not (first.is_proper and second.is_proper):
        if formula:
            return _realised(formula, first, second)
        return Term(pruned(connect(_beside(first, second), _beside(second, first))), is_written)
    system = connect(first.system, second.system)
    data = system.proper
    if data.nstates > _HIGHEST_ORDER:
        formula = None
    if not (is_written and first.data.nstates and second.data.nstates):
        return Term(system, is_written, formula)
    order = formula.on(data.domain, data.is_discrete).order if formula else 0
    if data.nstates <= order:
        return Term(system, True, formula)
    smaller = pruned(system)
    if not may_rewrite and _unstable_poles(smaller.proper) < _unstable_poles(data):
        return Term(system)
    if not formula or smaller.proper.nstates <= order:
        return Term(smaller, True, formula)
    if not (may_rewrite and formula.describes(data)):
        return Term(smaller)
    if rule is _ratios.add and _has_gain_last(data):
        warn(
            "Both terms of this sum have the same integrator or unstable pole, and a varying gain "
            "follows it. The sum has that pole once, with the gain before it. That keeps the "
            "frozen systems, but not the response in motion. To accept it, write k / s for "
            "k * (1 / s). To keep both poles, add lpv.ss(first) + lpv.ss(second)."
        )
    fresh = formula.realised(data.domain, data.dt).proper
    return Term(Improper(replace(fresh, inputs=data.inputs, outputs=data.outputs)), True, formula)


def _beside(term: Term, other: Term) -> Improper:
    """An improper formula is evaluated at the other's points too, as a gain is."""
    if term.is_proper or not term.formula:
        return term.system
    return term.formula.realised(common_domain([term.data.domain, other.data.domain]), term.data.dt)


def pruned(system: Improper) -> Improper:
    """Without the states that are hidden everywhere, and in motion."""
    if not system.proper.nstates:
        return system
    with threads_for(system.proper.nstates):
        data, _, _ = minimal(system.proper)
    return replace(system, proper=replace(data, states=joined_labels("state", data.states)))


def _unstable_poles(data: ModelData) -> int:
    return sum(not_stable(A, data.is_discrete) for A in data.flat.A)
