"""Sums and products of models that may have terms in s, s², … beside their states."""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import interpolate
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, block_diagonal
from lpvtoolkit.numerics._precision import ROUNDING
from lpvtoolkit.operations import _algebra
from lpvtoolkit.operations._losses import warn_if_narrower
from lpvtoolkit.operations._wiring import append
from lpvtoolkit.parameters._domain import Domain


@dataclass(frozen=True, eq=False)
class Improper:
    """proper(s) + powers[0] s + powers[1] s² + …. With no powers it is proper after all."""

    proper: ModelData
    powers: tuple[Array, ...] = ()

    def powers_at(self, points: Array) -> list[Array]:
        """At the rows of `points`."""
        return [interpolate(self.proper.domain.axes, each, points) for each in self.powers]

    def powers_on(self, domain: Domain) -> list[Array]:
        """On a domain with the same parameters or more."""
        return [self.proper.domain.spread_to(domain, each) for each in self.powers]


def negate(system: Improper) -> Improper:
    """With the outputs' signs changed."""
    return Improper(_algebra.negate(system.proper), tuple(-each for each in system.powers))


def add(first: Improper, second: Improper) -> Improper:
    """The parallel connection."""
    proper = _algebra.add(first.proper, second.proper)
    total = np.zeros((max(len(first.powers), len(second.powers)), *proper.D.shape))
    size = np.zeros_like(total)
    for system in (first, second):
        for k, power in enumerate(system.powers_on(proper.domain)):
            total[k] += power
            size[k] += abs(power)
    return Improper(proper, _trimmed(_cleaned(total, size)))


def multiply(left: Improper, right: Improper) -> Improper:
    """The series connection, `right` first. Derivatives are taken with the parameters frozen."""
    if not left.powers and not right.powers:
        return Improper(_algebra.multiply(left.proper, right.proper))
    if left.proper.shape == (1, 1):
        left = _on_each(left, right.proper.outputs)
    elif right.proper.shape == (1, 1):
        right = _on_each(right, left.proper.inputs)
    if left.proper.shape[1] != right.proper.shape[0]:
        raise LPVValueError(
            f"Cannot multiply systems with (outputs, inputs) = {left.proper.shape} and "
            f"{right.proper.shape}. The right one's outputs feed the left one's inputs."
        )
    whole = append([without_offsets(right.proper), without_offsets(left.proper)])
    largest = max(left.proper, right.proper, key=lambda part: part.nstates)
    warn_if_narrower(largest.domain, whole.domain, "Another operand")
    p, m = right.proper.shape
    first = np.stack([whole.D[..., :p, :m], *right.powers_on(whole.domain)])
    last = np.stack([whole.D[..., p:, m:], *left.powers_on(whole.domain)])
    A, B, C, D = _in_series(whole.A, whole.B, whole.C, first, last)
    *_, size = _in_series(*map(abs, (whole.A, whole.B, whole.C, first, last)))
    D = _cleaned(D, size)
    named = replace(whole, inputs=right.proper.inputs, outputs=left.proper.outputs)
    return Improper(replace(named, A=A, B=B, C=C, D=D[0]), _trimmed(D[1:]))


def without_offsets(data: ModelData) -> ModelData:
    """For a result whose states are no longer those that were trimmed."""
    if data.offsets:
        warn(
            "An improper factor changes the meaning of the states, so the result has no offsets. "
            "To keep them, make the factor proper first, as in G * (s / (0.01 * s + 1))."
        )
    return replace(data, offsets=None)


def _on_each(siso: Improper, labels: tuple[str, ...]) -> Improper:
    proper = replace(append([siso.proper] * len(labels)), inputs=labels, outputs=labels)
    return Improper(proper, tuple(block_diagonal([each] * len(labels)) for each in siso.powers))


def _in_series(
    A: Array, inputs: Array, outputs: Array, first: Array, last: Array
) -> tuple[Array, Array, Array, Array]:
    """Join two systems that stand side by side. `first` and `last` are their D(s), lowest first.

    That makes B and C polynomials. s (sI − A)⁻¹ = I + A (sI − A)⁻¹ moves their powers into D.
    """
    p, m = first.shape[-2:]
    B_first, B_last = inputs[..., :m], inputs[..., m:]
    C_first, C_last = outputs[..., :p, :], outputs[..., p:, :]
    A = A + B_last @ C_first
    B = B_last @ first
    B[0] += B_first
    C = last @ C_first
    C[0] += C_last
    D = np.zeros((len(first) + len(last) - 1, *(last[0] @ first[0]).shape))
    for k in range(len(last)):
        D[k : k + len(first)] += last[k] @ first
    for k in range(len(C) - 1, 0, -1):
        D[k - 1 : k - 1 + len(B)] += C[k] @ B
        C[k - 1] += C[k] @ A
    for k in range(len(B) - 1, 0, -1):
        D[k - 1] += C[0] @ B[k]
        B[k - 1] += A @ B[k]
    return A, B[0], C[0], D


def _cleaned(total: Array, size: Array) -> Array:
    """Zero where a sum is rounding beside the size of its terms."""
    return np.where(abs(total) <= ROUNDING * size, 0.0, total)


def _trimmed(powers: Array) -> tuple[Array, ...]:
    degree = max((k + 1 for k, power in enumerate(powers) if power.any()), default=0)
    return tuple(powers[:degree])
