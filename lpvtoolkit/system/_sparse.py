"""A large model with sparse matrices."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpvtoolkit.errors import LPVValueError, printable
from lpvtoolkit.lti._pencil import response
from lpvtoolkit.model._labels import Names, checked_labels, find_labels
from lpvtoolkit.model._sparse import SparseData, sparse_data
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._parallel import run_tasks, workers
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.parameters._checks import real_array
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import PGrid, grids_of
from lpvtoolkit.system._frozen import FrequencyResponse
from lpvtoolkit.system._stored import NoModel

_POINTS_AT_ONCE = 16  # whose matrices are held in memory together


class SparseLPV(NoModel):
    """A large model M ẋ = A x + B u, y = C x + D u, as a source for `reduce`.

    It also has frequency responses. For anything else, reduce it to a `GridLPV` first.

    Parameters
    ----------
    grids : PGrid or tuple of them
        The parameters, with their ranges and rate bounds. The reduced model starts from this grid.
    A, B, C : sparse matrix, array or function
        A function takes the parameters that it names, and returns a matrix. It is called between
        the grid points too: the model is the function, and not its interpolation.
    D : sparse matrix, array or function, optional
        Zero by default.
    mass : sparse matrix, array or function, optional
        M, by default the identity. It may be singular, if the index is 1 and its null spaces are
        the same at every point.
    inputs, outputs : str or list of str, optional
        The signals' names.
    name : str, optional
        The system's name.

    Notes
    -----
    `reduce` adds a probe's Krylov vectors to its basis if the projection is off there by over a
    twentieth of ``tol``, until several rounds of fresh probes pass. The ``projection_error`` is
    twice the largest error at the probes that the basis was not built from. Since that is a search,
    `ncfmargin` says "inconclusive" and ``error_gain`` refuses. The moving error is that against the
    projection.

    Algebraic states are eliminated exactly, so their feedthrough is in D. A symmetric positive M
    with A + Aᵀ < 0 keeps the projection stable. So does a second-order model with definite mass,
    damping and stiffness, if its states are the positions and the velocities, in two halves or in
    turn. Any other unstable pole is looked for in the full model, and is mirrored if it is not
    there.

    The basis has at most 600 vectors. Hundreds of lightly damped modes that matter can fill it,
    which takes minutes and ends in a warning or an error.

    Examples
    --------
    >>> import numpy as np, scipy.sparse, lpvtoolkit as lpv
    >>> n = 2000
    >>> T = n**2 * scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    >>> k = lpv.PGrid("k", [1, 1.5, 2], rate=0.1)
    >>> rod = lpv.SparseLPV(k, A=lambda k: k * T, B=np.full(n, 10), C=np.full(n, 1 / n))
    >>> rod.dcgain().round(2)
    array([0.83, 0.56, 0.42])
    >>> lpv.reduce(rod, tol=0.05).model.nstates
    1
    """

    dt = 0

    def __init__(
        self,
        grids: PGrid | tuple[PGrid, ...] | list[PGrid],
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        *,
        mass: Any = None,
        inputs: Names = None,
        outputs: Names = None,
        name: str | None = None,
    ) -> None:
        data = sparse_data(Domain.of(grids), A, B, C, D, mass)
        self.name = name or "sparse"
        self._data: SparseData = replace(
            data,
            inputs=checked_labels("input", inputs, data.shape[1]),
            outputs=checked_labels("output", outputs, data.shape[0]),
        )

    @property
    def grids(self) -> tuple[PGrid, ...]:
        """The parameters."""
        return grids_of(self._data.domain)

    @property
    def nstates(self) -> int:
        """The number of states, with the algebraic ones."""
        return self._data.nstates

    @property
    def ninputs(self) -> int:
        """The number of inputs."""
        return self._data.shape[1]

    @property
    def noutputs(self) -> int:
        """The number of outputs."""
        return self._data.shape[0]

    @property
    def input_labels(self) -> list[str]:
        """The inputs' names."""
        return list(self._data.inputs)

    @property
    def output_labels(self) -> list[str]:
        """The outputs' names."""
        return list(self._data.outputs)

    def __getitem__(self, key: Any) -> "SparseLPV":
        if not isinstance(key, tuple) or len(key) != 2:
            raise LPVValueError("Select signals with model[outputs, inputs].")
        data = self._data
        rows = find_labels("output", data.outputs, key[0])
        columns = find_labels("input", data.inputs, key[1])
        if not all(0 < len(each) == len(set(each)) for each in (rows, columns)):
            raise LPVValueError("Select at least one output and one input, and each only once.")
        part = object.__new__(SparseLPV)
        part.name = self.name
        part._data = data.selected(rows, columns)
        return part

    def frequency_response(
        self, omega: ArrayLike | None = None, *, n_jobs: int | None = None
    ) -> FrequencyResponse:
        """The frozen responses on the grid. Each point and frequency costs one factorisation.

        Parameters
        ----------
        omega : array_like
            The frequencies in rad/s. They must be given, since the poles are not known.
        n_jobs : int, optional
            Workers for the factorisations, as in `reduce`.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.SparseLPV(lpv.PGrid("k", [1, 2]), A=lambda k: -k, B=1, C=1)
        >>> G.frequency_response([1]).complex.ravel()
        array([0.5-0.5j, 0.4-0.2j])
        """
        if omega is None or not np.size(omega):
            raise LPVValueError(
                "Give the frequencies of a SparseLPV, such as omega=numpy.logspace(-1, 2, 20). "
                "Each costs a factorisation at each grid point."
            )
        frequencies = real_array(omega, "omega").ravel()
        domain = self._data.domain
        with workers(n_jobs):
            starts = progress(range(0, domain.size, _POINTS_AT_ONCE), "Grid points")
            batches = (domain.points[k : k + _POINTS_AT_ONCE] for k in starts)
            values = np.concatenate([self._responses(each, frequencies) for each in batches])
        signals = () if self._data.shape == (1, 1) else self._data.shape
        values = np.moveaxis(values, 1, -1).reshape(*domain.shape, *signals, len(frequencies))
        return FrequencyResponse(frequencies, values, self)

    def _responses(self, points: Array, omega: Array) -> Array:
        """As (points, frequencies, outputs, inputs)."""
        systems = [self._data.at(point) for point in points]
        tasks = [
            (f"{self._data.domain.describe(point)} and {w:g} rad/s", (system, 1j * w))
            for point, system in zip(points, systems, strict=True)
            for w in omega
        ]
        try:
            values = run_tasks(response, tasks, systems[0].work, "Factorisations")
        except np.linalg.LinAlgError as error:
            raise LPVValueError(
                f"The model has a pole at this frequency, or an equation is missing ({error}). "
                "Take a frequency beside it."
            ) from None
        return np.array(values, complex).reshape(len(points), len(omega), *self._data.shape)

    def dcgain(self) -> Array:
        """The frozen gain at zero frequency, with the grid axes first. A must be regular.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> lpv.SparseLPV(lpv.PGrid("k", [1, 2]), A=lambda k: -k, B=1, C=1).dcgain()
        array([1. , 0.5])
        """
        return np.asarray(self.frequency_response([0.0]).complex[..., 0].real)

    def refusal(self) -> LPVValueError:
        """The error for its use as a gridded model.

        :meta private:
        """
        return LPVValueError(
            "A SparseLPV is only a source for reduce and frequency_response. Work on "
            "lpv.reduce(model, tol=0.01).model, which is a GridLPV."
        )

    def __repr__(self) -> str:
        sizes = f"{self.nstates} states, {self.ninputs} inputs, {self.noutputs} outputs"
        return printable(f"<SparseLPV {self.name}: {sizes}; {self._data.domain.summary()}>")


def sparse_data_of(system: object) -> SparseData | None:
    """The data of a `SparseLPV`, or None for anything else."""
    return system._data if isinstance(system, SparseLPV) else None
