"""The `basis` argument: which functions of the parameters an LMI's unknowns may use."""

import inspect
import itertools
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Legendre

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._basis import Basis, orthonormal_basis
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import whole_number
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import Arithmetic, PMatrix, as_expression, values_at

_HIGHEST_DEGREE = 30  # far past any that an LMI can use, so a higher one is a slip
_STEP = 2e-6  # of the range; near ∛eps, which suits a second-order difference

BasisSpec = int | Sequence[Any]


def evaluate_basis(domain: Domain, basis: BasisSpec, judged: Array | slice = slice(None)) -> Basis:
    """The basis on the grid. It is constant in each parameter that has no rate bound.

    Functions that add nothing on the `judged` points are left out.
    """
    if isinstance(basis, numbers.Number):
        values, slopes = _polynomials(domain, whole_number(basis, "The degree `basis`"))
    else:
        functions = list(basis) if isinstance(basis, list | tuple) else [basis]
        values, slopes = _user_functions(domain, functions)
    return orthonormal_basis(values, slopes, domain.spans, domain.rate_corners, judged)


def _polynomials(domain: Domain, degree: int) -> tuple[Array, Array]:
    if degree > _HIGHEST_DEGREE:
        raise LPVValueError(
            f"The degree {degree} is above {_HIGHEST_DEGREE}. Degrees of 1 to 4 usually do."
        )
    points = domain.points
    highest = [0 if grid.rate is None or len(grid) == 1 else degree for grid in domain.grids]
    powers = [
        p for p in itertools.product(*(range(h + 1) for h in highest)) if 0 < sum(p) <= degree
    ]
    values = np.ones((len(points), len(powers)))
    slopes = np.ones((len(points), len(domain.grids), len(powers)))
    for column, power in enumerate(powers):
        for k, axis in enumerate(domain.axes):
            factor = Legendre.basis(power[k], domain=[axis[0], axis[-1]] if power[k] else [0, 1])
            value = factor(points[:, k])
            slope = factor.deriv()(points[:, k])
            values[:, column] *= value
            for other in range(len(domain.grids)):
                slopes[:, other, column] *= slope if other == k else value
    return values, slopes


def _user_functions(domain: Domain, functions: Sequence[Any]) -> tuple[Array, Array]:
    points = domain.points
    values = np.zeros((len(points), len(functions)))
    slopes = np.zeros((len(points), len(domain.grids), len(functions)))
    for column, function in enumerate(functions):
        evaluate = _on_points(domain, function, column)
        values[:, column] = evaluate(points)
        for k, grid in enumerate(domain.grids):
            if len(grid) > 1:
                slopes[:, k, column] = _slope(evaluate, points, k, grid.values)
            if grid.rate is None and slopes[:, k, column].any():
                warn(
                    f"Basis function {column} is left out: it depends on {grid.name!r}, which has "
                    f"no rate bound. Set one with with_rate({grid.name}=…)."
                )
                values[:, column] = 0.0
                slopes[..., column] = 0.0
                break
    return values, slopes


def _slope(evaluate: Callable[[Array], Array], points: Array, k: int, axis: Array) -> Array:
    """Second-order differences that step only towards the middle, so never off the grid."""
    step = np.zeros_like(points)
    step[:, k] = _STEP * np.ptp(axis) * np.where(points[:, k] < (axis[0] + axis[-1]) / 2, 1.0, -1.0)
    here, near, far = (evaluate(points + times * step) for times in range(3))
    slope: Array = (4 * (near - here) - (far - here)) / (2 * step[:, k])
    return slope


def _on_points(domain: Domain, function: Any, column: int) -> Callable[[Array], Array]:
    """A user's function as one of rows of points. It gets the parameters that it names."""
    if isinstance(function, numbers.Real):
        return lambda points: np.ones(len(points))
    if isinstance(function, Arithmetic):
        return lambda points: _expression_values(domain, as_expression(function), points, column)
    if not callable(function):
        raise LPVValueError(
            f"Basis function {column} is a {type(function).__name__}. Give a polynomial degree, "
            "or a list of PGrid expressions or of functions of the parameters by name."
        )
    names = _argument_names(domain, function, column)

    def evaluate(points: Array) -> Array:
        values = []
        for point in points:
            given = domain.named(point)
            with np.errstate(all="ignore"):
                try:
                    value = np.asarray(
                        function(**{name: np.float64(given[name]) for name in names})
                    )
                except (ArithmeticError, ValueError):
                    value = np.array(np.nan)
            if value.size != 1 or value.dtype.kind not in "fiub" or not np.isfinite(value).all():
                raise _not_finite(domain, point, column)
            values.append(float(value.item()))
        return np.array(values)

    return evaluate


def _expression_values(domain: Domain, expression: PMatrix, points: Array, column: int) -> Array:
    with np.errstate(all="ignore"):
        values = values_at(expression, domain, points).reshape(len(points), -1)
    is_bad = ~np.isfinite(values[:, 0]) | (values[:, 0].imag != 0) | (values.shape[1] != 1)
    if is_bad.any():
        raise _not_finite(domain, points[is_bad.argmax()], column)
    return np.array(values[:, 0].real, float)


def _not_finite(domain: Domain, point: Array, column: int) -> LPVValueError:
    return LPVValueError(
        f"Basis function {column} is not one finite real number at {domain.describe(point)}. "
        "Choose a function that is smooth on the whole grid."
    )


def _argument_names(domain: Domain, function: Callable[..., Any], column: int) -> list[str]:
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:
        arguments = [inspect.Parameter("x", inspect.Parameter.POSITIONAL_ONLY)]
    for argument in arguments:
        is_required = argument.default is argument.empty and argument.kind != argument.VAR_KEYWORD
        if is_required and (
            argument.name not in domain.names or argument.kind == argument.POSITIONAL_ONLY
        ):
            raise LPVValueError(
                f"Basis function {column} takes {argument.name!r}, but the parameters are passed "
                f"by name: {domain.names}. Write, for example, lambda {domain.names[0]}: …"
            )
    if any(argument.kind == argument.VAR_KEYWORD for argument in arguments):
        return domain.names
    return [argument.name for argument in arguments if argument.name in domain.names]
