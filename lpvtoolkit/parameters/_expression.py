"""`PGrid` and `PMatrix`. They share a file, since each gives the other."""

import functools
import math
import numbers
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

import control
import numpy as np
from numpy.typing import ArrayLike

from lpvtoolkit.errors import LPVValueError, printable
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.parameters._checks import numeric_array
from lpvtoolkit.parameters._domain import Domain, common_domain
from lpvtoolkit.parameters._parameter import Parameter
from lpvtoolkit.parameters._rules import (
    Slot,
    Table,
    at_each_point,
    check_is_plain,
    check_is_pointwise,
    constant,
    elementwise,
    substitute,
)
from lpvtoolkit.parameters._stacks import (
    as_stack,
    check_adds_no_grid_axes,
    check_not_given_out,
    stack_error,
)

_NUMERIC = (numbers.Number, np.bool_, np.ndarray)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "Arithmetic", *other: Any) -> Any:
        if ufunc is np.multiply and isinstance(other[0], np.matrix) and as_expression(self).shape:
            raise LPVValueError(
                "* is elementwise for a PMatrix, but the matrix product for a numpy.matrix. "
                "Use @, or numpy.multiply."
            )
        return operate(ufunc, (*other, self) if reflected else (self, *other))

    return method


def _equality(ufunc: np.ufunc) -> Callable[..., Any]:
    """Pointwise with numbers and expressions. Nothing else, such as a list of grids, is equal."""

    def method(self: "Arithmetic", other: Any) -> Any:
        has_numbers = all(isinstance(leaf, _NUMERIC) for leaf in _leaves(other))
        is_empty = isinstance(other, list | tuple) and not other
        if isinstance(other, Arithmetic) or (has_numbers and not is_empty):
            return operate(ufunc, (self, other))
        return NotImplemented

    return method


_equal = _equality(np.equal)
_not_equal = _equality(np.not_equal)


class Arithmetic:
    """Turns operators and NumPy functions into expressions."""

    __add__ = _operator(np.add)
    __radd__ = _operator(np.add, reflected=True)
    __sub__ = _operator(np.subtract)
    __rsub__ = _operator(np.subtract, reflected=True)
    __mul__ = _operator(np.multiply)
    __rmul__ = _operator(np.multiply, reflected=True)
    __truediv__ = _operator(np.divide)
    __rtruediv__ = _operator(np.divide, reflected=True)
    __floordiv__ = _operator(np.floor_divide)
    __rfloordiv__ = _operator(np.floor_divide, reflected=True)
    __mod__ = _operator(np.remainder)
    __rmod__ = _operator(np.remainder, reflected=True)
    __pow__ = _operator(np.power)
    __rpow__ = _operator(np.power, reflected=True)
    __matmul__ = _operator(np.matmul)
    __rmatmul__ = _operator(np.matmul, reflected=True)
    __neg__ = _operator(np.negative)
    __pos__ = _operator(np.positive)
    __abs__ = _operator(np.abs)
    __lt__ = _operator(np.less)
    __le__ = _operator(np.less_equal)
    __gt__ = _operator(np.greater)
    __ge__ = _operator(np.greater_equal)
    __eq__ = _equal
    __ne__ = _not_equal
    __hash__ = object.__hash__
    __and__ = _operator(np.bitwise_and)
    __rand__ = _operator(np.bitwise_and, reflected=True)
    __or__ = _operator(np.bitwise_or)
    __ror__ = _operator(np.bitwise_or, reflected=True)
    __xor__ = _operator(np.bitwise_xor)
    __rxor__ = _operator(np.bitwise_xor, reflected=True)
    __invert__ = _operator(np.invert)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        check_is_plain(ufunc, method, options)
        return operate(ufunc, operands)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: Any, options: Any
    ) -> "PMatrix":
        is_first = next(iter([*arguments, *options.values()])) is self
        check_is_pointwise(function, options, is_first and not as_expression(self).shape)
        return pointwise(function, arguments, options)

    def __round__(self, ndigits: int = 0) -> "PMatrix":
        return pointwise(np.round, (self, ndigits), {})

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> tuple[Any, Any]:
        return other // self, other % self

    def __int__(self) -> int:
        raise _not_a_number("int()", "numpy.trunc")

    def __bool__(self) -> bool:
        raise _not_a_number("`if`, min or max", "numpy.where, numpy.minimum or numpy.maximum")

    def __float__(self) -> float:
        raise _not_a_number("float() or the math module", "NumPy's functions and lpv.ss")


def _not_a_number(what: str, remedy: str) -> Exception:
    return LPVValueError(
        f"This value depends on a parameter, so {what} cannot take it. Use {remedy}, "
        "or work on the plain numbers that GridLPV.from_function passes to your function."
    )


class PGrid(Parameter, Arithmetic):
    """A scheduling parameter: its name, its grid points and the bounds on its rate.

    Arithmetic and NumPy functions on it give a `PMatrix`, and so does ``rho == 1``. Between two
    grids, ``if a == b`` asks whether they are the same grid.

    Parameters
    ----------
    name : str
        Identifies the parameter wherever models meet.
    values : array_like
        Strictly increasing points. They may be unevenly spaced.
    rate : float or (float, float), optional
        δ for ``|dρ/dt| ≤ δ``, or ``(low, high)`` with ``low ≤ 0 ≤ high``. Without it the
        parameter may move at any rate.
    unit : str, optional
        Shown in summaries and plots.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> wind = lpv.PGrid("wind", [5, 10, 20], rate=0.2, unit="m/s")
    >>> wind
    PGrid('wind', 3 points in [5, 20] m/s, rate in [-0.2, 0.2])
    >>> wind.rate
    (-0.2, 0.2)
    """

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, Parameter):
            return _equal(self, other)
        if isinstance(other, PGrid) and other.name != self.name:
            return _Comparison(np.equal, self, other)
        return super().__eq__(other)

    def __ne__(self, other: object) -> Any:
        if not isinstance(other, Parameter):
            return _not_equal(self, other)
        if isinstance(other, PGrid) and other.name != self.name:
            return _Comparison(np.not_equal, self, other)
        return not super().__eq__(other)

    __hash__ = Parameter.__hash__


Grids = PGrid | Sequence[PGrid]


def grids_of(domain: Domain) -> tuple[PGrid, ...]:
    """The parameters for the user. They came in as `PGrid`, and a domain keeps their class."""
    return cast(tuple[PGrid, ...], domain.grids)


class PMatrix(Arithmetic):
    """A scalar, vector or matrix that depends on the parameters.

    Arithmetic and NumPy functions on a `PGrid` give one, and so does `GridLPV.map`. It acts like
    the array at one point: ``*`` is elementwise and ``@`` the matrix product. Beside a system it
    is a gain. A formula is kept as such, and is exact between grid points. A stack such as ``G.A``
    is refused beside it, until ``PMatrix(G.grids, G.A)`` names its grid.

    Parameters
    ----------
    grids : PGrid or tuple of PGrid
        The parameters.
    values : array_like
        A table with the grid axes first, which is interpolated linearly.

    Notes
    -----
    Comparisons are pointwise, as in ``np.where(rho == 1, 5, 7)``. What cannot be done at each point
    is refused: ``if rho > 1``, writing into an array, or ``np.max(rho)``, for which there is
    ``rho.values``. For SciPy's matrix functions, use `GridLPV.from_function`.

    Examples
    --------
    >>> import numpy as np, lpvtoolkit as lpv
    >>> rho = lpv.PGrid("rho", [1, 9])
    >>> (np.sqrt(rho) * np.array([[1, 2]])).at(4)
    array([[2., 4.]])
    >>> float(lpv.PMatrix(rho, [10, 90]).at(4))
    40.0
    """

    __iter__ = None

    def __init__(self, grids: Grids, values: ArrayLike) -> None:
        domain = Domain.of(grids)
        table = numeric_array(values, "The table")
        if table.shape[: len(domain.grids)] != domain.shape:
            raise LPVValueError(
                f"The table has the shape {table.shape}, but the grid has {domain.shape} points. "
                "Put the grid axes first."
            )
        self._domain = domain
        self._shape = table.shape[len(domain.grids) :]
        self._rule: Callable[..., Array] = Table(domain, table)
        self._operands: Sequence[PMatrix] = ()

    @property
    def grids(self) -> tuple[PGrid, ...]:
        """The parameters that it depends on."""
        return grids_of(self._domain)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape at one point."""
        return tuple(self._shape)

    @property
    def values(self) -> Array:
        """The values at the grid points, with the grid axes first."""
        return as_stack(read_only(values_on(self, self._domain)))

    @property
    def T(self) -> "PMatrix":
        """The transpose."""
        return pointwise(np.transpose, (self,), {})

    def at(self, /, *point: Any, extrapolate: bool = False, **named: Any) -> Any:
        """The value at one point, which is given as for `GridLPV.at`. Other names are ignored.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> float((lpv.PGrid("rho", [0, 4]) ** 2).at(rho=3))
        9.0
        """
        if len(point) == 1 and isinstance(point[0], Mapping):
            named = {**point[0], **named}
            point = ()
        named = {name: value for name, value in named.items() if name in self._domain.names}
        where = self._domain.point(point, named, extrapolate)
        return values_at(self, self._domain, where[None], extrapolate)[0]

    def __getitem__(self, index: Any) -> "PMatrix":
        return pointwise(operator.getitem, (self, index), {})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Its entries as objects. Without this, SciPy would take a whole matrix for one number."""
        entries = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            entries[index] = self[index] if index else self
        return entries.astype(object if dtype is None else dtype)

    def __repr__(self) -> str:
        kind = " × ".join(map(str, self.shape)) or "scalar"
        return printable(f"<PMatrix: {kind}; {self._domain.summary()}>")


class _Comparison(PMatrix):
    """Of two parameters: pointwise in a formula, while for `if` and `in` they are just unequal."""

    def __init__(self, ufunc: np.ufunc, first: PGrid, second: PGrid) -> None:
        vars(self).update(vars(operate(ufunc, (first, second))))
        self._truth = ufunc is np.not_equal

    def __bool__(self) -> bool:
        return self._truth

    def __str__(self) -> str:
        return str(self._truth)


def _node(domain: Domain, rule: Callable[..., Array], operands: Sequence[PMatrix] = ()) -> PMatrix:
    """An expression whose `rule` takes its operands' values or, if it has none, the columns."""
    node = PMatrix.__new__(PMatrix)
    node._domain = domain
    node._rule = rule
    node._operands = operands
    with np.errstate(all="ignore"):  # one point gives the shape, and finds mismatched sizes now
        middle = np.array([[axis[len(axis) // 2] for axis in domain.axes]])
        node._shape = values_at(node, domain, middle).shape[1:]
    return node


def values_at(
    expression: PMatrix, domain: Domain, points: Array, extrapolate: bool = False
) -> Array:
    """The values at the rows of `points`, in a domain with the same parameters or more.

    A formula holds anywhere, but each table in it only within its own grid.
    """
    columns = {name: points[:, domain.position(name)] for name in expression._domain.names}
    known: dict[int, Array] = {}
    pending = [expression]
    while pending:
        node = pending[-1]
        missing = [operand for operand in node._operands if id(operand) not in known]
        pending += missing
        if isinstance(node._rule, Table) and not extrapolate:
            node._rule.check_covers(columns)
        if not missing:
            arguments: list[Any] = [known[id(operand)] for operand in node._operands] or [columns]
            known[id(pending.pop())] = node._rule(*arguments)
    values = known[id(expression)]
    return np.broadcast_to(values, (len(points), *values.shape[1:]))


def values_on(expression: PMatrix, domain: Domain) -> Array:
    """The values on a whole grid, with its axes first."""
    domain.check_fits(math.prod(expression.shape) + len(domain.grids))
    return values_at(expression, domain, domain.points).reshape(domain.shape + expression.shape)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        for item in value if np.iterable(value) else [value.item()]:
            yield from _leaves(item)
    else:
        yield value


def has_parameters(value: Any) -> bool:
    """Whether a value, or any entry of nested lists, depends on a parameter."""
    return any(isinstance(leaf, Arithmetic) for leaf in _leaves(value))


def as_expression(value: Any) -> PMatrix:
    """From a parameter, an array, or nested lists of numbers, blocks and expressions."""
    if isinstance(value, PMatrix):
        return value
    if isinstance(value, PGrid):
        return _node(Domain((value,)), operator.itemgetter(value.name))
    if has_parameters(value) or any(
        np.ndim(leaf) == 2 for leaf in _leaves(value) if leaf is not value
    ):
        return pointwise(np.block, (_as_lists(value),), {})
    return _node(Domain(), functools.partial(constant, numeric_array(value, "A matrix")))


def _as_lists(value: Any) -> Any:
    is_nested = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
    return [_as_lists(item) for item in value] if is_nested else value


def pointwise(function: Callable[..., Any], arguments: Any, options: Any) -> PMatrix:
    """The expression that calls a function of arrays at each point."""
    operands: list[PMatrix] = []
    constants: list[Any] = []

    def take(item: Any) -> Any:
        if not has_parameters(item):
            constants.append(item)
            return item.copy() if isinstance(item, np.ndarray) else item
        operands.append(as_expression(item))
        return Slot(len(operands) - 1)

    rule = functools.partial(at_each_point, function, substitute((tuple(arguments), options), take))
    if not operands:
        return as_expression(rule(np.zeros(1))[0])
    domain = common_domain([operand._domain for operand in operands])
    stacks = [each for each in constants if getattr(each, "ndim", 0) > 2]
    try:
        result = _node(domain, rule, operands)
    except LPVValueError as error:
        if stacks:
            raise stack_error(stacks[0].shape) from error
        raise
    if result.shape:  # a table that gives one number, as in np.interp, is meant as a constant
        check_not_given_out(constants)
    return _without_grid_axes(result, stacks)


def _without_grid_axes(result: PMatrix, given: Sequence[Any]) -> PMatrix:
    before = max((len(each.shape) for each in result._operands if each.grids), default=0)
    check_adds_no_grid_axes(given, result._domain, before, len(result.shape))
    return result


_ON_SYSTEMS: dict[np.ufunc, Callable[[Any, Any], Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
}


@functools.singledispatch
def gain_with_system(system: Any, operation: Callable[[Any, Any], Any], *operands: Any) -> Any:
    """An operator between an expression and `system`. The floor that has `GridLPV` registers it."""
    return NotImplemented


def operate(ufunc: np.ufunc, operands: Sequence[Any]) -> Any:
    """Apply an operator: to arrays for an expression, or to a system for a `GridLPV`."""
    systems = [each for each in operands if isinstance(each, control.InputOutputSystem)]
    if systems and ufunc in _ON_SYSTEMS:
        return gain_with_system(systems[0], _ON_SYSTEMS[ufunc], *operands)
    known = (Arithmetic, *_NUMERIC, list, tuple)
    if not all(isinstance(operand, known) for operand in operands):
        return NotImplemented
    if ufunc.signature:  # matmul and its kin, which are not elementwise
        return pointwise(
            ufunc, [as_expression(o) if has_parameters(o) else o for o in operands], {}
        )
    check_not_given_out(operands)
    nodes = [as_expression(operand) for operand in operands]
    domain = common_domain([node._domain for node in nodes])
    return _without_grid_axes(_node(domain, functools.partial(elementwise, ufunc), nodes), operands)


def table_of(expression: PMatrix) -> Array | None:
    """The table that an expression was made from, or None for a formula."""
    return expression._rule.table if isinstance(expression._rule, Table) else None
