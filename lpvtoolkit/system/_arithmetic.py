"""The operators + − * / ** on models, gains and expressions in s."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import control

from lpvtoolkit.errors import LPVValueError, printable
from lpvtoolkit.operations import _terms
from lpvtoolkit.operations._improper import Improper
from lpvtoolkit.operations._terms import Term
from lpvtoolkit.parameters._checks import whole_number
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import Arithmetic
from lpvtoolkit.system._stored import NoModel, Stored, as_data, unwrap

Operation = Callable[[Any, Any], Any]

_ON_TERMS: dict[Operation, Callable[[Term, Term], Term]] = {
    operator.add: _terms.add,
    operator.sub: _terms.subtract,
    operator.mul: _terms.multiply,
    operator.truediv: _terms.divide,
}


def _own_term(system: Any) -> Term:
    if isinstance(system, ImproperExpression):
        return system._term
    return Term(Improper(unwrap(system)), system._is_written, system._formula)


def _as_term(operand: Any, beside: Domain | None = None) -> Term | None:
    if isinstance(operand, SystemArithmetic):
        return _own_term(operand)
    if isinstance(operand, control.TransferFunction):
        return _terms.of_transfer_function(operand)
    data = as_data(operand, beside)
    if data is None:
        return None
    if isinstance(operand, control.StateSpace):
        return Term(Improper(data))
    return _terms.of_gain(data, operand)


def from_term(term: Term, model: type[Stored]) -> Any:
    """An instance of `model` or, if the term is improper, an expression."""
    if not term.is_proper:
        return ImproperExpression(term, model)
    result = model._of(term.data)
    result._is_written = term.is_written
    result._formula = term.formula
    return result


def evaluate(operation: Operation, left: Any, right: Any, model: type[Stored]) -> Any:
    """One of + − * / between any two operands."""
    ours = [each for each in (left, right) if isinstance(each, SystemArithmetic)]
    beside = _own_term(ours[0]).data.domain if ours else None
    first, second = _as_term(left, beside), _as_term(right, beside)
    if first is None or second is None:
        return NotImplemented
    return from_term(_ON_TERMS[operation](first, second), model)


def _binary(operation: Operation, reflected: bool = False) -> Operation:
    def method(self: "SystemArithmetic", other: Any) -> Any:
        left, right = (other, self) if reflected else (self, other)
        return evaluate(operation, left, right, self._model_class())

    return method


class SystemArithmetic:
    """The operators that models and improper expressions share."""

    __array_ufunc__ = None

    __add__ = _binary(operator.add)
    __radd__ = _binary(operator.add, reflected=True)
    __sub__ = _binary(operator.sub)
    __rsub__ = _binary(operator.sub, reflected=True)
    __mul__ = _binary(operator.mul)
    __rmul__ = _binary(operator.mul, reflected=True)
    __truediv__ = _binary(operator.truediv)
    __rtruediv__ = _binary(operator.truediv, reflected=True)

    def _model_class(self) -> Any:
        return type(self)

    def __neg__(self) -> Any:
        return from_term(_terms.negate(_own_term(self)), self._model_class())

    def __pow__(self, power: int) -> Any:
        count = whole_number(abs(power), "The power")
        factor = _own_term(self)
        shape = factor.data.shape
        if shape[0] != shape[1]:
            raise LPVValueError(f"Only a square system has powers, not {shape}. Select signals.")
        if power < 0:
            factor = _terms.invert(factor)
        product = functools.reduce(_terms.multiply, [factor] * count or [_terms.identity(factor)])
        return from_term(product, self._model_class())


class ImproperExpression(SystemArithmetic, NoModel):
    """An expression in s, such as ``s + k``, that only further arithmetic can make a model."""

    def __init__(self, term: Term, model: type[Stored]) -> None:
        self._term = term
        self._model = model

    def _model_class(self) -> Any:
        return self._model

    def __getattr__(self, name: str) -> Any:
        is_of_models = not name.startswith("_") and hasattr(self._model, name)
        if is_of_models or name in ("dt", "name", "ninputs", "noutputs", "nstates"):
            raise self.refusal()
        raise AttributeError(f"An improper expression has no attribute {name!r}.")

    def __getitem__(self, key: Any) -> Any:
        raise self.refusal()

    def refusal(self) -> LPVValueError:
        """The error for its use as a model."""
        excess = len(self._term.system.powers)
        power = f"**{excess}" if excess > 1 else ""
        if self._term.data.is_discrete:
            remedy = f"Delay it: divide by z{power}."
        else:
            remedy = f"Add a roll-off: divide by (tau * s + 1){power}, with a small tau."
        return LPVValueError(
            f"This expression is improper: its numerator's degree is {excess} above its "
            f"denominator's, so it has no state-space model. {remedy}"
        )

    def __repr__(self) -> str:
        data = self._term.data
        size = " × ".join(map(str, data.shape))
        return printable(f"<Improper expression: {size}; {data.domain.summary()}>")


def _let_transfer_functions_defer() -> None:
    """Make ``s / k`` reach our operators.

    For an operand that it does not know, a `control.TransferFunction` defers in +, − and *, but
    raises in /. No hook of Python's comes earlier, so that method is wrapped, for our types alone.
    """
    original = control.TransferFunction.__truediv__

    @functools.wraps(original)
    def divide(self: Any, other: Any) -> Any:
        if isinstance(other, Arithmetic | SystemArithmetic):
            return NotImplemented
        return original(self, other)

    control.TransferFunction.__truediv__ = divide


_let_transfer_functions_defer()
