"""The user's function of the gains, as one matrix M = [A B; C D] that depends on them smoothly."""

import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import control
import numpy as np
import scipy.signal

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model._data import Timebase
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.synthesis.tuning._realisation import ObservableForm, Realisation, is_proper, orders
from lpvtoolkit.synthesis.tuning._schedule import Gains

_NUDGES = (1e-13, 1e-6)  # of a gain's size; converting to state space drops the first as noise
_DIFFERENCE = 1e-6  # the relative step for a slope
_SAME = 1e-9  # of the largest value that an entry of M takes
_JUMP = 0.1  # a relative change in M that doubling a nudge does not explain
_SMALL = 1e-2  # of its starting size; a gain below this is measured against that
_REMEMBERED = 2000  # results; a call of python-control takes a millisecond


def split(M: Array, nstates: int) -> Matrices:
    """A, B, C and D of a matrix [A B; C D], or of a stack of them."""
    n = nstates
    return Matrices(M[..., :n, :n], M[..., :n, n:], M[..., n:, :n], M[..., n:, n:])


class Structure:
    """A controller of one order and in one realisation, for any gains.

    Attributes
    ----------
    is_affine : bool
        Whether M is affine in the gains, as for a PI. The search then needs no calls of the
        function. The controller that is returned always comes from `exact`.
    is_curved : ndarray
        For each gain, whether the frequency response is far from linear in it, as for a pole.
    """

    def __init__(
        self, function: Any, gains: Gains, start: Array, shape: tuple[int, int], dt: Timebase
    ) -> None:
        _check_arguments(function, list(gains.shapes))
        self._function: Callable[..., Any] = function
        self._gains = gains
        self._shape = shape
        self._dt = dt
        self._sizes = np.where(start == 0, 1.0, abs(start))
        self._shares = np.random.default_rng(0).uniform(0.1, 0.3, (3, len(start)))
        self._remembered = functools.lru_cache(_REMEMBERED)(self._from_bytes)
        self._call(start)
        self._origin = start + self._inwards(start, self._shares[0] * self._sizes)
        typical = self._call(self._origin)
        self._orders = _orders(typical)
        is_transfer = isinstance(typical, control.TransferFunction)
        self._realisation: Realisation | ObservableForm | None
        self._realisation = Realisation(typical) if is_transfer else None
        self._probe(start)
        if not (is_transfer or self.is_affine) and typical.nstates:
            with suppress(np.linalg.LinAlgError):
                self._realisation = ObservableForm(typical)
                self._remembered.cache_clear()
                self._probe(start)
        if not np.isfinite(self.exact(start)).all():
            raise LPVValueError(
                f"The controller changes its order at the start, {gains.describe(start)}, where a "
                "pole is at infinity or its coefficients are not finite. Start from other values, "
                "such as a small time constant in place of zero."
            )

    def _probe(self, start: Array) -> None:
        """Find out how M depends on the gains."""
        self._at_origin = self.exact(self._origin)
        self.nstates = len(self._at_origin) - self._shape[0]
        steps = self._inwards(self._origin, self._shares[1] * self._sizes)
        self._slopes, nearer = (self._differences(self._origin, h) for h in (steps, steps / 2))
        noise = _SAME * self._scale(self._origin + steps)
        bends = abs((self._slopes - nearer) * steps[:, None, None]) > noise
        changes = abs(self._slopes * steps[:, None, None]) > noise
        moves_poles = split(changes, self.nstates).A.any(axis=(1, 2))
        self.is_curved = bends.any(axis=(1, 2)) | moves_poles
        self.is_affine = not bends.any()
        self.confirm(np.array([start, self._origin + steps * self._shares[2]]))

    def __call__(self, values: Array) -> Array:
        """M for a vector of gains. It is not finite where the controller degenerates."""
        if not self.is_affine:
            return self.exact(values)
        return np.asarray(self._at_origin + np.tensordot(values - self._origin, self._slopes, 1))

    def exact(self, values: Array) -> Array:
        """The same from the function itself."""
        return np.asarray(self._remembered(values.tobytes()))

    def slopes(self, values: Array) -> Array:
        """∂M/∂gains, stacked."""
        if self.is_affine:
            return self._slopes
        return self._differences(values, self._inwards(values, _DIFFERENCE * self.sizes(values)))

    def sizes(self, values: Array) -> Array:
        """Of each gain, and never zero."""
        return np.asarray(np.maximum(abs(values), _SMALL * self._sizes))

    def confirm(self, rows: Array) -> None:
        """Give up the affine formula if the function departs from it at these gains."""
        self.is_affine = self.is_affine and all(
            (abs(self(row) - self.exact(row)) <= _SAME * self._scale(row)).all() for row in rows
        )

    def _scale(self, values: Array) -> Array:
        """The size of the terms that make up each entry of M."""
        terms = np.tensordot(abs(values) + abs(self._origin), abs(self._slopes), 1)
        sizes = abs(self._at_origin) + terms
        # A change of state leaves rounding in entries that should be zero.
        is_mixed = isinstance(self._realisation, ObservableForm)
        return np.asarray(sizes + is_mixed * _SMALL * sizes.max())

    def _inwards(self, values: Array, sizes: Array) -> Array:
        """Steps of at most these sizes, within the bounds and if possible away from zero."""
        above = np.minimum(sizes, (self._gains.high - values) / 2)
        below = np.minimum(sizes, (values - self._gains.low) / 2)
        is_up = (above > below) | ((above == below) & (values >= 0))
        return np.asarray(np.where(is_up, above, -below))

    def _differences(self, values: Array, steps: Array) -> Array:
        here = self.exact(values)
        changes = np.array([self.exact(values + step) - here for step in np.diag(steps)])
        return np.asarray(changes / np.where(steps == 0, 1.0, steps)[:, None, None])

    def _from_bytes(self, key: bytes) -> Array:
        """Where a term vanishes python-control drops its poles, so M is the limit from nearby."""
        values = np.frombuffer(key)
        system = self._call(values)
        if self._is_typical(system):
            return self._matrix(system)
        for nudge in _NUDGES:
            step = self._inwards(values, nudge * self._shares[0] * (self._sizes + abs(values)))
            nearby = [self._call(values + times * step) for times in (1, 2)]
            if all(map(self._is_typical, nearby)):
                near, far = map(self._matrix, nearby)
                has_limit = abs(near - far).max() <= _JUMP * (1 + abs(far).max())
                return 2 * near - far if has_limit else np.full_like(near, np.nan)
        raise LPVValueError(
            f"The controller changes its order: it has {_orders(system)} at "
            f"{self._gains.describe(values)}, but {self._orders} at "
            f"{self._gains.describe(self._origin)}. Return the same structure for all gains, or "
            "keep them within one with bounds=."
        )

    def _is_typical(self, system: Any) -> bool:
        if _orders(system) != self._orders:
            return False
        return not isinstance(self._realisation, ObservableForm) or self._realisation.fits(system)

    def _matrix(self, system: Any) -> Array:
        with np.errstate(all="ignore"):
            A, B, C, D = (
                self._realisation(system)
                if self._realisation
                else (system.A, system.B, system.C, system.D)
            )
        if self._dt and not system.dt and A.size and np.isfinite(A).all():
            A, B, C, D, _ = scipy.signal.cont2discrete((A, B, C, D), self._dt, "bilinear")
        return np.vstack([np.hstack([A, B]), np.hstack([C, D])])

    def _call(self, values: Array) -> Any:
        named = self._gains.named(values)
        try:
            with np.errstate(all="ignore"):
                result = self._function(**{k: v if v.ndim else float(v) for k, v in named.items()})
        except Exception as error:
            raise LPVValueError(
                f"The controller's function fails at {self._gains.describe(values)}, with "
                f"{type(error).__name__}: {error}. Mend it, or keep the gains where it works with "
                "bounds=."
            ) from error
        system = _as_system(result)
        if fault := self._fault(system):
            raise LPVValueError(f"At {self._gains.describe(values)}, the controller {fault}")
        return system

    def _fault(self, system: Any) -> str | None:
        if not isinstance(system, control.TransferFunction | control.StateSpace):
            return (
                f"is a {type(system).__name__}. Return a control.TransferFunction, a "
                "control.StateSpace or a real array, made of the gains and of no PGrid."
            )
        if system.shape != self._shape:
            return (
                f"has {system.noutputs} outputs and {system.ninputs} inputs, but ncon = "
                f"{self._shape[0]} and nmeas = {self._shape[1]}. Make them agree."
            )
        if isinstance(system, control.StateSpace):
            numbers = [system.A, system.B, system.C, system.D]
        elif is_proper(system):
            numbers = [*system.num_array.flat, *system.den_array.flat]
        else:
            return "is improper. Filter the derivative, as in kd * s / (0.01 * s + 1)."
        if not all(np.isfinite(each).all() for each in numbers):
            return "is not finite. Keep the gains where it is, with bounds=."
        if system.dt and (not self._dt or (system.dt is not True and system.dt != self._dt)):
            return f"has dt = {system.dt}, but the plant has dt = {self._dt}. Make them agree."
        if self._dt is True and system.dt == 0:
            return "is continuous, and the plant's sample time is not specified. Write it in z."
        return None


def _as_system(result: Any) -> Any:
    """A number or an array is a static gain."""
    if isinstance(result, int | float | np.number | np.ndarray | list):
        try:
            D = np.atleast_2d(result)
        except ValueError:  # ragged
            return result
        if D.dtype.kind in "fiu" and D.ndim == 2:
            return control.ss([], [], [], D, dt=None)
    return result


def _orders(system: Any) -> str:
    if isinstance(system, control.StateSpace):
        return f"{system.nstates} states"
    return f"denominators of the degrees {orders(system).tolist()}"


def _check_arguments(function: Any, names: list[str]) -> None:
    example = f"lambda {', '.join(names)}: …"
    if not callable(function) or isinstance(function, control.InputOutputSystem):
        raise LPVValueError(
            f"The controller is a {type(function).__name__}. Give a function of the gains that "
            f"returns a python-control system: {example}"
        )
    try:
        inspect.signature(function).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise LPVValueError(
            f"The controller's function does not take the gains {names} by name ({error}). "
            f"Write {example}"
        ) from None
    except ValueError:  # it has no signature to check
        return
