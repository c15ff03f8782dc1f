"""The matrices and names of a sparse model, which are evaluated one point at a time."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lti._pencil import Pencil, Sparse
from lpvtoolkit.model._labels import Labels, default_labels
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import numeric_array
from lpvtoolkit.parameters._domain import Domain
from lpvtoolkit.parameters._expression import has_parameters


@dataclass(frozen=True)
class _Function:
    """A user's function, and the parameters that it names."""

    function: Callable[..., Any]
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class SparseData:
    """M ẋ = A x + B u, y = C x + D u. Each of the `matrices` is sparse, or a function."""

    domain: Domain
    matrices: Mapping[str, Any]
    sizes: Mapping[str, tuple[int, int]]
    inputs: Labels
    outputs: Labels
    chosen: tuple[Array, Array] | None = None  # the outputs and inputs that indexing has kept

    @property
    def nstates(self) -> int:
        """The number of states, with the algebraic ones."""
        return self.sizes["A"][0]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return len(self.outputs), len(self.inputs)

    def at(self, point: Array) -> Pencil:
        """The checked matrices at one point."""
        A, B, C, D, M = (self._checked(key, point) for key in ("A", "B", "C", "D", "mass"))
        if self.chosen:
            rows, columns = self.chosen
            B, C, D = B[:, columns], C[rows], D[rows][:, columns]
        return Pencil(A, B, C, D, M)

    def _checked(self, key: str, point: Array) -> Sparse:
        matrix = _evaluated(key, self.matrices[key], self.domain, point)
        if matrix.shape != self.sizes[key]:
            raise LPVValueError(
                f"{key} has the size {matrix.shape} at {self.domain.describe(point)}, but the "
                f"model asks for {self.sizes[key]}. Check for a transpose, and give every point "
                "the same states, inputs and outputs."
            )
        return matrix

    def selected(self, rows: Array, columns: Array) -> "SparseData":
        """With only these outputs and inputs."""
        return replace(
            self,
            outputs=tuple(self.outputs[k] for k in rows),
            inputs=tuple(self.inputs[k] for k in columns),
            chosen=(self.chosen[0][rows], self.chosen[1][columns])
            if self.chosen
            else (rows, columns),
        )


def sparse_data(domain: Domain, A: Any, B: Any, C: Any, D: Any, mass: Any) -> SparseData:
    """Check the matrices against each other, at the two ends of the grid."""
    first, last = (np.array([axis[end] for axis in domain.axes]) for end in (0, -1))
    matrices = {
        key: _stored(key, given, domain) for key, given in zip("ABC", (A, B, C), strict=True)
    }
    shapes = {key: _evaluated(key, each, domain, first).shape for key, each in matrices.items()}
    n, m, p = shapes["A"][0], shapes["B"][1], shapes["C"][0]
    if not (n and m and p):
        raise LPVValueError(
            f"The model has {n} states, {m} inputs and {p} outputs. Give at least one of each."
        )
    if D is None or (np.isscalar(D) and D == 0):
        D = scipy.sparse.csr_array((p, m))
    matrices["D"] = _stored("D", D, domain)
    matrices["mass"] = _stored("mass", scipy.sparse.eye_array(n) if mass is None else mass, domain)
    sizes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m), "mass": (n, n)}
    labels = default_labels("input", m), default_labels("output", p)
    data = SparseData(domain, matrices, sizes, *labels)
    data.at(first)
    data.at(last)
    return data


def _stored(key: str, given: Any, domain: Domain) -> Any:
    if has_parameters(given):
        raise LPVValueError(
            f"{key} is an expression in a PGrid, which is dense. Give a function of the "
            f"parameters by name, such as lambda {', '.join(domain.names)}: …."
        )
    if not callable(given):
        return _as_sparse(key, given, "")
    import joblib

    # Wrapped, a lambda can be pickled, and with it a result that keeps the model.
    function = joblib.wrap_non_picklable_objects(given, keep_wrapper=True)
    return _Function(function, _named_parameters(key, given, domain))


def _named_parameters(key: str, function: Callable[..., Any], domain: Domain) -> tuple[str, ...]:
    try:
        arguments = inspect.signature(function).parameters
    except (TypeError, ValueError):  # compiled functions may have no signature
        return tuple(domain.names)
    for name, each in arguments.items():
        is_needed = each.default is each.empty and each.kind not in (
            each.VAR_POSITIONAL,
            each.VAR_KEYWORD,
        )
        if is_needed and name not in domain.names:
            raise LPVValueError(
                f"The function for {key} takes {name!r}, but the parameters are {domain.names}. "
                "Name its arguments after them."
            )
    takes_all = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
    return tuple(name for name in domain.names if takes_all or name in arguments)


def _evaluated(key: str, stored: Any, domain: Domain, point: Array) -> Sparse:
    if not isinstance(stored, _Function):
        return stored
    values = domain.named(point)
    place = f" at {domain.describe(point)}"
    try:
        given = stored.function(**{name: values[name] for name in stored.names})
    except Exception as error:
        error.add_note(f"Raised by the function for {key}{place}. It must hold between points too.")
        raise
    return _as_sparse(key, given, place)


def _as_sparse(key: str, given: Any, place: str) -> Sparse:
    """A real, finite copy. A vector is a column of B, or a row of C."""
    if not scipy.sparse.issparse(given):
        given = numeric_array(given, key + place)
    if given.ndim > 2:
        raise LPVValueError(
            f"{key} has the shape {given.shape}{place}. Give one matrix, or a function of the "
            "parameters that returns one."
        )
    if given.ndim < 2:
        given = given.reshape((-1, 1) if key == "B" else (1, -1))
    matrix = scipy.sparse.csr_array(given)
    if not np.isfinite(matrix.data).all():
        raise LPVValueError(f"{key} has a NaN or infinite entry{place}. Mend it.")
    if np.iscomplexobj(matrix.data) and matrix.data.imag.any():
        raise LPVValueError(f"{key} is complex{place}. Use a real realisation.")
    matrix = matrix.real.astype(float)
    matrix.eliminate_zeros()
    return matrix
