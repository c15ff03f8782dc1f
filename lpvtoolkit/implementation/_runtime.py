"""A discrete controller that runs one sample at a time."""

import math
import os
from typing import Any

import control
import numpy as np
import scipy.linalg

from lpvtoolkit.errors import LPVValueError, printable, warn
from lpvtoolkit.implementation._export import export_c
from lpvtoolkit.implementation._tables import make_tables
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.numerics._precision import NEGLIGIBLE, SINGLE_PRECISION
from lpvtoolkit.parameters._checks import real_array
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.system._stored import operand_data, unwrap
from lpvtoolkit.system._system import GridLPV


class Runtime:
    """A discrete controller that runs one sample at a time, and can be written as C.

    Its matrices are interpolated linearly, as ``controller.at`` does. Past the ends of the range
    the parameters are clamped.

    Parameters
    ----------
    controller : GridLPV or control.LTI
        A discrete one, as from ``design.sample(Ts)``, or a gain without states. One with offsets,
        such as an observer, works on absolute signals and starts at its trim.
    limits : (low, high), optional
        Of the outputs, including the trim. Each is a number, one number an output, or None. While
        an output is clamped the states follow what was applied, and do not wind up; otherwise the
        limits change nothing.
    trim : GridLPV, optional
        The plant, whose trim input u₀(ρ) is added to the output. Its inputs are matched with the
        controller's outputs by name, or else in order. It keeps its own grid and range.

    Warns
    -----
    LPVWarning
        If the saturated controller was not stable somewhere. That is checked with all outputs
        clamped, for frozen parameters, at the grid points and at each quarter of a cell.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> V = lpv.PGrid("V", [5, 10])
    >>> runtime = lpv.Runtime(lpv.ss(1, 0.1, 1, V, dt=0.1), limits=(-8, 8))
    >>> runtime.step(1.0, V=7.3), runtime.step(1.0, V=12)
    (array([7.3]), array([8.]))
    """

    def __init__(self, controller: Any, limits: Any = None, trim: GridLPV | None = None) -> None:
        data = _discrete(controller)
        self._tables = make_tables(data, limits, None if trim is None else unwrap(trim))
        self._domain = Domain(self._tables.parameters)
        self._names = self._domain.names
        self._state: Array = np.zeros(data.nstates)
        self._previous: list[float] | None = None  # the parameters of the last step
        self._target: Array | None = None  # what the next step must return

    @property
    def dt(self) -> float | bool | None:
        """The sample time: `step` must be called once in each."""
        return self._tables.controller.dt

    @property
    def parameters(self) -> list[str]:
        """The parameters' names, in the order that `step` and the C code take them."""
        return list(self._names)

    @property
    def state(self) -> Array:
        """The controller's state, as a deviation from its trim."""
        return read_only(self._state)

    @property
    def nbytes(self) -> int:
        """The size of the tables in double precision. In single precision it is half that."""
        return 8 * self._tables.size

    def step(self, error: Any, /, *point: Any, **named: Any) -> Array:
        """Return this sample's outputs, and advance the state.

        Parameters
        ----------
        error : float or array
            The controller's inputs: r − y for `ncfsyn` and `mixsyn`, the measurements for the
            other designs.
        *point, **named : float
            The parameters' values: in order, in one dictionary, or by keyword.

        Raises
        ------
        LPVValueError
            If an input is NaN or infinite, or the result overflows. The state stays as it was.
        """
        tables = self._tables
        n = len(self._state)
        e = _vector(error, "The error", tables.controller.shape[1])
        rho = self._point(point, named)
        if tables.input_trim:
            e = e - tables.input_trim.at(rho)
        x = self._carried_to(rho) if self._target is None else self._giving(self._target, e, rho)
        with np.errstate(over="ignore", invalid="ignore"):
            result = tables.system.at(rho).dot(np.concatenate((x, e)))
            following, wanted = result[:n], result[n:]
            if tables.drift:
                following += tables.drift.at(rho)
            if tables.output_trim:
                wanted += tables.output_trim.at(rho)
            output = self._clamped(wanted)
            if tables.antiwindup and output.tolist() != wanted.tolist():
                following += tables.antiwindup.at(rho).dot(output - wanted)
        if not all(map(math.isfinite, result.tolist())):
            raise LPVValueError(
                "The controller's state or output overflows. Check the size of the error, and the "
                "sign of the feedback; then call reset()."
            )
        self._state = following
        self._previous = rho
        self._target = None
        return output

    def reset(self, output: Any = None, *point: Any, **named: Any) -> None:
        """Start afresh: from a zero state, or without a bump from the actuators' present values.

        Parameters
        ----------
        output : float or array, optional
            What the next `step` shall return, whatever its error and parameters. It includes the
            trim, and is clamped to the limits. Of the states that give it, that nearest to rest is
            taken, so a controller with integral action holds it while the error is zero.
        *point, **named : float, optional
            The parameters, if `state` shall show at once what that takes for a zero error.

        Warns
        -----
        LPVWarning
            If no state gives that output, as with fewer states than outputs.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> runtime = lpv.Runtime(lpv.ss(1, 0.1, 1, lpv.PGrid("V", [5, 10]), dt=0.1))
        >>> runtime.reset(3.0)
        >>> runtime.step(0.5, V=6), runtime.step(0.5, V=6)
        (array([3.]), array([3.05]))
        """
        controller = self._tables.controller
        noutputs, ninputs = controller.shape
        rho = self._point(point, named) if point or named else None
        state = np.zeros(controller.nstates)
        target = None if output is None else self._clamped(_vector(output, "The output", noutputs))
        if target is not None and rho is not None:
            state = self._giving(target, np.zeros(ninputs), rho)
        self._state = state
        self._previous = None
        self._target = target

    def export_c(
        self, path: str | os.PathLike[str], dtype: Any = "float64", *, name: str | None = None
    ) -> None:
        """Write this controller as C99, with no allocation and no library call.

        For ``pitch.c`` it also writes ``pitch.h``, which lists the signals and declares::

            void pitch_reset(pitch_state *state);
            void pitch_step(pitch_state *state, const double *error, const double *parameters,
                            double *output);

        Where `step` would raise, the C code keeps its state, repeats its last output and sets
        ``state->fault``. Old files of these names are replaced only once both new ones are whole.

        Parameters
        ----------
        path : str or path
            Ends in .c.
        dtype : {"float64", "float32"}, optional
            For ``double`` or ``float`` throughout.
        name : str, optional
            The prefix of the C names. By default it is the file's name, with an underscore for
            each character that C does not allow.

        Warns
        -----
        LPVWarning
            If single precision moves a pole by over 5 % of its distance from the unit circle, or
            an integrator's by over 1e-6.

        Examples
        --------
        >>> import os, tempfile, lpvtoolkit as lpv
        >>> runtime = lpv.Runtime(lpv.ss(1, 0.1, 1, lpv.PGrid("V", [5, 10]), dt=0.1))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     runtime.export_c(f"{folder}/pitch.c", dtype="float32")
        ...     sorted(os.listdir(folder))
        ['pitch.c', 'pitch.h']
        """
        export_c(self._tables, path, dtype, name)

    def _point(self, point: tuple[Any, ...], named: dict[str, Any]) -> list[float]:
        """The parameters in order. Plain numbers skip the general reader, which is slow."""
        values: list[Any] = list(point) if point else [named.get(name) for name in self._names]
        is_plain = len(point) + len(named) == len(values) == len(self._names) and all(
            isinstance(value, float | int) and math.isfinite(value) for value in values
        )
        return values if is_plain else self._domain.point(point, named, extrapolate=True).tolist()

    def _clamped(self, output: Array) -> Array:
        limits = self._tables.limits
        if limits is None:
            return output.copy()
        return np.asarray(np.minimum(np.maximum(output, limits[0]), limits[1]))

    def _carried_to(self, rho: list[float]) -> Array:
        """The state, as a deviation from the trim at these parameters."""
        tables = self._tables
        before = self._previous
        if before and tables.state_trim:
            moved = tables.state_trim.at(rho) - tables.state_trim.at(before)
            return np.asarray(self._state - moved)
        if before and tables.motion:
            axes = enumerate(tables.controller.domain.axes)
            moves = [np.diff(np.clip([before[k], rho[k]], *axis[[0, -1]]))[0] for k, axis in axes]
            return np.asarray(self._state + tables.motion.at(before) @ moves)
        return self._state

    def _giving(self, output: Array, e: Array, rho: list[float]) -> Array:
        """Of the states with this output, the one that changes least in a step."""
        tables = self._tables
        n = tables.controller.nstates
        top, bottom = np.split(tables.system.at(rho), [n])
        change, C = top[:, :n] - np.eye(n), bottom[:, :n]
        forcing = top[:, n:] @ e + (tables.drift.at(rho) if tables.drift else 0)
        direct = bottom[:, n:] @ e + (tables.output_trim.at(rho) if tables.output_trim else 0)
        x = np.zeros(n)
        if n:
            scales = state_scales(change[None], top[None, :, n:], C[None])
            sizes = np.linalg.norm(C * scales, axis=1)
            sizes[sizes == 0] = 1.0
            rows = C * scales / sizes[:, None]
            change = change * scales / scales[:, None]
            x = np.linalg.lstsq(rows, (output - direct) / sizes, rcond=NEGLIGIBLE)[0]
            free = scipy.linalg.null_space(rows, rcond=NEGLIGIBLE)
            rest = np.linalg.pinv(change @ free, rcond=NEGLIGIBLE) @ (change @ x + forcing / scales)
            x = scales * (x - free @ rest)
        nearest = C @ x + direct
        if (abs(nearest - output) > SINGLE_PRECISION * (abs(output) + abs(direct)).max()).any():
            warn(
                f"No state of this controller gives the output {output}, so it starts from "
                f"{nearest}. A start without a bump needs a state for each output."
            )
        return x

    def __repr__(self) -> str:
        controller = self._tables.controller
        noutputs, ninputs = controller.shape
        facts = [f"{controller.nstates} states, {ninputs} inputs, {noutputs} outputs"]
        facts += [f"dt = {self.dt:g}"] if self.dt and self.dt is not True else []
        facts += ["with limits"] if self._tables.limits is not None else []
        facts += ["with trim"] if self._tables.output_trim else []
        parts = (", ".join(facts), self._domain.summary(), f"tables of {self.nbytes:,} bytes")
        return printable(f"<Runtime: {'; '.join(filter(None, parts))}>")


def _discrete(controller: Any) -> ModelData:
    is_design = isinstance(controller, Design)
    if not is_design and not isinstance(controller, GridLPV | control.LTI):
        raise LPVValueError(
            f"The controller is a {type(controller).__name__}. Give a discrete GridLPV or LTI "
            "system, such as design.sample(Ts)."
        )
    data = operand_data(controller.controller if is_design else controller)
    if data.nstates and not data.is_discrete:
        remedy = (
            "design.sample(Ts)" if is_design else "K.sample(Ts, 'tustin'), or design.sample(Ts)"
        )
        raise LPVValueError(
            f"The controller is continuous, but runs one sample at a time. Sample it: {remedy}."
        )
    if not all(data.shape):
        raise LPVValueError("The controller has no input or no output. Give it at least one each.")
    return data


def _vector(given: Any, what: str, size: int) -> Array:
    """So many finite numbers. Plain ones skip the general reader, which is slow."""
    vector = np.array([given]) if isinstance(given, float) else given
    is_plain = type(vector) is np.ndarray and vector.ndim == 1 and vector.dtype == float
    if not (is_plain and all(map(math.isfinite, vector.tolist()))):
        vector = real_array(given, what).ravel()
    if len(vector) != size:
        raise LPVValueError(f"{what} has {len(vector)} values, but this controller needs {size}.")
    return np.asarray(vector)
