"""One realisation of a controller for all values of its gains.

A transfer function is split as K(s) = K₀(s) + R₁/s + R₂/s² + …, and each part is put in observer
form. The gains then act before the states and the integrators come last, so with no error the
output stays where it is, however the gains move. In discrete time z − 1 stands for s.
"""

from typing import Any, NamedTuple

import control
import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, block_diagonal
from lpvtoolkit.numerics._precision import ROUNDING

_INDEPENDENT = 1e-7  # the share of a row that is new; less would cost half the digits

Entries = dict[tuple[int, int], "_Entry"]


class _Entry(NamedTuple):
    """direct + numerator / denominator + Σ residues[k] / sᵏ⁺¹, in rising powers of s."""

    direct: float
    numerator: Array
    denominator: Array  # monic, and without its leading 1
    residues: Array


class _Block(NamedTuple):
    """The states that some entries of one row share."""

    row: int
    columns: list[int]
    order: int
    integrates: bool


def orders(system: Any) -> Array:
    """The degree of each entry's denominator."""
    return np.reshape([len(each) - 1 for each in system.den_array.flat], system.shape)


def is_proper(system: Any) -> bool:
    """Whether no numerator has a higher degree than its denominator."""
    pairs = zip(system.num_array.flat, system.den_array.flat, strict=True)
    return all(len(top) <= len(bottom) for top, bottom in pairs)


class Realisation:
    """The layout of the states, from a transfer function whose gains have no special values."""

    def __init__(self, typical: Any) -> None:
        self._centre = 1.0 if typical.dt else 0.0
        self._integrators = {
            index: _roots_at(typical.den_array[index], self._centre)
            for index in np.ndindex(typical.shape)
        }
        entries = self._entries(typical)
        by_rows = _blocks(entries)
        by_columns = _blocks(_transposed(entries))
        # Outputs that integrate the same input must share one state: no feedback moves a copy.
        self._is_transposed = _integrator_count(by_columns) < _integrator_count(by_rows)
        self._blocks = by_columns if self._is_transposed else by_rows

    def __call__(self, system: Any) -> Matrices:
        """For a transfer function with the same `orders` as the typical one."""
        entries = self._entries(system)
        if self._is_transposed:
            A, B, C, D = _observer_form(_transposed(entries), self._blocks, system.shape[::-1])
            A, B, C, D = A.T, C.T, B.T, D.T
        else:
            A, B, C, D = _observer_form(entries, self._blocks, system.shape)
        return Matrices(A + self._centre * np.eye(len(A)), B, C, D)

    def _entries(self, system: Any) -> Entries:
        return {
            (row, column): _partial_fractions(
                _about(system.num_array[row, column], self._centre),
                _about(system.den_array[row, column], self._centre),
                count,
            )
            for (row, column), count in self._integrators.items()
        }


class ObservableForm:
    """For state-space systems: the states are outputs and their free derivatives, C Aᵏ x.

    Those depend on the transfer function alone, whereas the states from `control.ss` jump with the
    gains. Raises `LinAlgError` if the typical system is not plainly observable.
    """

    def __init__(self, typical: Any) -> None:
        rows = _derivatives(typical)
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY)
        self._chosen: list[int] = []
        for k in range(len(rows)):
            if np.linalg.matrix_rank(rows[[*self._chosen, k]], _INDEPENDENT) > len(self._chosen):
                self._chosen.append(k)
        if len(self._chosen) < typical.nstates:
            raise np.linalg.LinAlgError("the controller is not observable")

    def fits(self, system: Any) -> bool:
        """Whether the chosen rows still span the states."""
        return bool(np.linalg.det(_derivatives(system)[self._chosen]))

    def __call__(self, system: Any) -> Matrices:
        """For a system that it `fits`."""
        T = _derivatives(system)[self._chosen]
        inverse = np.linalg.inv(T)
        return Matrices(T @ system.A @ inverse, T @ system.B, system.C @ inverse, system.D)


def _derivatives(system: Any) -> Array:
    """The observability matrix. In discrete time it is that of the differences."""
    return np.asarray(control.obsv(system.A - bool(system.dt) * np.eye(system.nstates), system.C))


def _about(coefficients: Array, centre: float) -> Array:
    """A polynomial in rising powers of s − centre. What is only rounding becomes zero."""
    rising = np.asarray(coefficients, float)[::-1]
    if not centre:
        return rising
    binomials = scipy.linalg.pascal(len(rising), "upper").astype(float)
    shifted = binomials @ rising
    noise = 4 * len(rising) * np.finfo(float).eps * (binomials @ abs(rising))
    return np.where(abs(shifted) > noise, shifted, 0.0)


def _roots_at(coefficients: Array, centre: float) -> int:
    return int(np.flatnonzero(_about(coefficients, centre))[0])


def _partial_fractions(top: Array, bottom: Array, integrators: int) -> _Entry:
    """Each step takes off the highest power of 1/s."""
    top = np.r_[top, np.zeros(len(bottom) - len(top))] / bottom[-1]
    rest = bottom[integrators:] / bottom[-1]
    residues = np.zeros(integrators)
    for power in reversed(range(integrators)):
        residues[power] = top[0] / rest[0]
        top[: len(rest)] -= residues[power] * rest
        top = top[1:]
    return _Entry(top[-1], top[:-1] - top[-1] * rest[:-1], rest[:-1], residues)


def _transposed(entries: Entries) -> Entries:
    return {(column, row): entry for (row, column), entry in entries.items()}


def _blocks(entries: Entries) -> list[_Block]:
    """In each row, one for each different denominator; and then one chain of integrators."""
    blocks: list[_Block] = []
    chains: dict[int, _Block] = {}
    for (row, column), entry in sorted(entries.items()):
        if entry.residues.any():
            chain = chains.get(row, _Block(row, [], 0, True))
            order = max(chain.order, len(np.trim_zeros(entry.residues, "b")))
            chains[row] = _Block(row, [*chain.columns, column], order, True)
        if not entry.denominator.size:
            continue
        for block in blocks:
            if block.row == row and _same_poles(entries[row, block.columns[0]], entry):
                block.columns.append(column)
                break
        else:
            blocks.append(_Block(row, [column], len(entry.denominator), False))
    return blocks + list(chains.values())


def _same_poles(first: _Entry, second: _Entry) -> bool:
    if first.denominator.shape != second.denominator.shape:
        return False
    return np.allclose(first.denominator, second.denominator, rtol=ROUNDING, atol=0)


def _integrator_count(blocks: list[_Block]) -> int:
    return sum(block.order for block in blocks if block.integrates)


def _observer_form(entries: Entries, blocks: list[_Block], shape: tuple[int, int]) -> Matrices:
    noutputs, ninputs = shape
    As, Bs, Cs = [np.zeros((0, 0))], [np.zeros((0, ninputs))], [np.zeros((noutputs, 0))]
    for row, columns, order, integrates in blocks:
        A = np.eye(order, k=1)
        B = np.zeros((order, ninputs))
        C = np.zeros((noutputs, order))
        C[row, 0] = 1.0
        for column in columns:
            entry = entries[row, column]
            if integrates:
                B[: len(entry.residues), column] = entry.residues[:order]
            else:
                A[:, 0] = -entry.denominator[::-1]
                B[:, column] = entry.numerator[::-1]
        As.append(A)
        Bs.append(B)
        Cs.append(C)
    D = np.reshape([entries[row, column].direct for row, column in np.ndindex(shape)], shape)
    return Matrices(block_diagonal(As), np.vstack(Bs), np.hstack(Cs), D)
