"""A SISO transfer function as it was written, which can be evaluated on any grid."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lti._integrators import poles_about
from lpvtoolkit.model._build import from_arrays
from lpvtoolkit.model._data import ModelData, Timebase
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.numerics._precision import ROUNDING, UNEVEN
from lpvtoolkit.operations import _ratios
from lpvtoolkit.operations._improper import Improper
from lpvtoolkit.operations._ratios import Ratio
from lpvtoolkit.operations._wiring import check_regular
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PMatrix, values_at


class Formula:
    """`rule` takes the ratios of the `operands` or, if there are none, a domain."""

    def __init__(self, rule: Callable[..., Ratio], *operands: "Formula") -> None:
        self._rule = rule
        self._operands = operands
        self._known: dict[tuple[Domain, bool], Ratio] = {}

    @classmethod
    def of_coefficients(cls, numerator: PMatrix, denominator: PMatrix) -> "Formula":
        """From two vectors of coefficients, highest power first."""
        return cls(partial(_coefficients, numerator, denominator))

    @classmethod
    def of_model(cls, system: Improper) -> "Formula":
        """The transfer function of a SISO state-space model."""
        return cls(partial(_transfer_function, system))

    def on(self, domain: Domain, is_discrete: bool) -> Ratio:
        """In lowest terms, at the grid points and then at one point between them."""
        if (domain, is_discrete) not in self._known:
            arguments = [operand.on(domain, is_discrete) for operand in self._operands]
            ratio = self._rule(*arguments) if arguments else self._rule(domain)
            lowest = _ratios.lowest_terms(ratio, _samples(domain), centre=float(is_discrete))
            self._known[domain, is_discrete] = lowest
        return self._known[domain, is_discrete]

    def describes(self, data: ModelData) -> bool:
        """Whether it responds like this model at the grid points."""
        ratio = Ratio(*(polynomial[:-1] for polynomial in self.on(data.domain, data.is_discrete)))
        return _agrees(data.flat, ratio, data.centre)

    def realised(self, domain: Domain, dt: Timebase) -> Improper:
        """In observer form."""
        ratio = Ratio(*(polynomial[:-1] for polynomial in self.on(domain, bool(dt))))
        check_regular(
            domain,
            ratio.denominator[:, :1, None],
            "The leading coefficient of the denominator is zero",
            "Every point needs the same number of poles, so keep it away from zero.",
        )
        stacks, powers = _ratios.observer_form(ratio)
        A, B, C, D, *powers = (M.reshape(domain.shape + M.shape[1:]) for M in (*stacks, *powers))
        return Improper(from_arrays(domain, A, B, C, D, None, dt), tuple(powers))


def _samples(domain: Domain) -> Array:
    """The point between the others tells a common factor from a coincidence on the grid."""
    shares = (UNEVEN * np.sqrt(np.arange(len(domain.grids)) + 1)) % 1
    between = np.array([axis[0] for axis in domain.axes]) + shares * domain.spans
    return np.vstack([domain.points, between])


def _coefficients(numerator: PMatrix, denominator: PMatrix, domain: Domain) -> Ratio:
    points = _samples(domain)
    polynomials = []
    for expression in (numerator, denominator):
        with np.errstate(all="ignore"):
            values = np.array(values_at(expression, domain, points)).reshape(len(points), -1)
        is_bad = (~np.isfinite(values) | (values.imag != 0)).any(axis=1)
        if is_bad[:-1].any():
            raise LPVValueError(
                f"A coefficient is NaN, infinite or complex{domain.at_point(is_bad.argmax())}. "
                "Mend or leave out that point."
            )
        polynomials.append(np.where(is_bad[:, None], values[0], values).real.astype(float))
    return Ratio(*polynomials)


def _transfer_function(system: Improper, domain: Domain) -> Ratio:
    data = system.proper
    points = _samples(domain)[:, [domain.position(name) for name in data.domain.names]]
    frozen = data.frozen(points)
    with np.errstate(all="ignore"):
        ratio = _from_markov_parameters(frozen)
    if not _agrees(frozen, ratio, data.centre):
        raise LPVValueError(
            f"This division needs the transfer function of a model with {data.nstates} states, "
            "which rounding spoils. Reduce the model first, or give the divisor an invertible D."
        )
    if not system.powers:
        return ratio
    polynomial = _columns([*reversed(system.powers_at(points)), 0 * frozen.D])
    return _ratios.add(ratio, Ratio(polynomial, np.ones((len(points), 1))))


def _columns(scalars: Sequence[Array]) -> Array:
    return np.hstack([each[:, 0] for each in scalars])


def _from_markov_parameters(system: Matrices) -> Ratio:
    """The numerator is det(sI − A) (D + C B / s + C A B / s² + …), which shows its degree."""
    A, B, C, D = system
    denominator = np.array([np.atleast_1d(np.poly(poles)).real for poles in np.linalg.eigvals(A)])
    series = [D]
    column, size = B, abs(B)
    for _ in range(A.shape[-1]):
        series.append(np.where(abs(C @ column) <= ROUNDING * abs(C) @ size, 0.0, C @ column))
        column, size = A @ column, abs(A) @ size
    numerator = _ratios.convolve(denominator, _columns(series))[:, : len(series)]
    return Ratio(numerator, denominator)


def _agrees(frozen: Matrices, ratio: Ratio, centre: float) -> bool:
    """Polynomials of a high order, or with clustered roots, lose the digits that states keep."""
    for A, B, C, D, top, bottom in zip(*frozen, *ratio, strict=True):
        s = _ratios.probes(poles_about(A, centre), centre)
        true = [(D + C @ np.linalg.solve(each * np.eye(len(A)) - A, B)).item() for each in s]
        with np.errstate(all="ignore"):
            found = np.polyval(top, s) / np.polyval(bottom, s)
        if not _ratios.is_unchanged(found, np.array(true)):
            return False
    return True
