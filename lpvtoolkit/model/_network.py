"""Models that are wired together, and evaluated exactly between their grid points too.

The product of two interpolants is not the interpolant of the products. So a proof keeps the parts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import default_labels
from lpvtoolkit.numerics._arrays import Array, Matrices, flatten_grid
from lpvtoolkit.parameters._domain import Domain


@dataclass(frozen=True)
class Family:
    """A system over a range of parameters.

    Attributes
    ----------
    at : callable
        Gives the stacked matrices at rows of points, and a denominator for each.
    degrees : sequence of int
        In each cell of `axes`, the denominator and its products with the matrices are polynomials
        of at most these degrees.
    """

    axes: Axes
    degrees: Sequence[int]
    at: Callable[[Array], tuple[Matrices, Array]]
    is_discrete: bool


@dataclass(frozen=True)
class Wiring:
    """The parts' inputs u = loop y + into w, and the new outputs z = out y + out_of_inputs u."""

    loop: Array
    into: Array
    out: Array
    out_of_inputs: Array | None = None


def close_wires(whole: Matrices, wiring: Wiring) -> Matrices:
    """The matrices of the connected system."""
    A, B, C, D = whole
    solved = np.linalg.inv(np.eye(B.shape[-1]) - wiring.loop @ D)
    from_states = solved @ wiring.loop @ C
    from_inputs = solved @ wiring.into
    seen = wiring.out @ D + (0 if wiring.out_of_inputs is None else wiring.out_of_inputs)
    return Matrices(
        A + B @ from_states,
        B @ from_inputs,
        wiring.out @ C + seen @ from_states,
        seen @ from_inputs,
    )


@dataclass(frozen=True, eq=False)
class Network:
    """The parts side by side, and their wiring."""

    whole: ModelData
    wiring: Wiring

    @classmethod
    def of(cls, data: ModelData) -> "Network":
        """One model on its own."""
        noutputs, ninputs = data.shape
        return cls(data, Wiring(np.zeros((ninputs, noutputs)), np.eye(ninputs), np.eye(noutputs)))

    @property
    def domain(self) -> Domain:
        """The points of all the parts."""
        return self.whole.domain

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return len(self.wiring.out), self.wiring.into.shape[1]

    @property
    def family(self) -> Family:
        """Its frozen systems, for a proof."""
        return Family(self.domain.axes, self.degrees, self.at, self.whole.is_discrete)

    def at(self, points: Array) -> tuple[Matrices, Array]:
        """The frozen matrices, which are NaN where the loop is ill-posed, and their denominator."""
        A, B, C, D = self.whole.frozen(points)
        denominators = np.linalg.det(np.eye(B.shape[-1]) - self.wiring.loop @ D)
        D = np.where(denominators[:, None, None] == 0, np.nan, D)
        return close_wires(Matrices(A, B, C, D), self.wiring), denominators

    def on_axes(self, axes: Axes) -> ModelData:
        """One model that is exact at these points."""
        whole = self.whole.on_axes(axes)
        A, B, C, D = close_wires(Matrices(whole.A, whole.B, whole.C, whole.D), self.wiring)
        inputs = default_labels("input", self.shape[1])
        outputs = default_labels("output", self.shape[0])
        return replace(whole, A=A, B=B, C=C, D=D, inputs=inputs, outputs=outputs, offsets=None)

    def projected(self, left: Array, right: Array) -> "Network":
        """In the states z = left x, with x = right z."""
        return replace(self, whole=self.whole.projected(left, right, {}))

    def scaled_signals(self, factor: float) -> "Network":
        """With the gain multiplied, half at the inputs and half at the outputs."""
        wires = self.wiring
        root = np.sqrt(factor)
        direct = None if wires.out_of_inputs is None else root * wires.out_of_inputs
        return replace(self, wiring=Wiring(wires.loop, root * wires.into, root * wires.out, direct))

    def scaled_rates(self, factor: float) -> "Network":
        """With every rate bound multiplied."""
        return replace(self, whole=replace(self.whole, domain=self.domain.scaled_rates(factor)))

    def without_signals(self) -> "Network":
        """The same loop with no inputs and no outputs, for a question of stability."""
        wires = self.wiring
        return replace(self, wiring=Wiring(wires.loop, wires.into[:, :0], wires.out[:0]))

    def systems(self, points: Array) -> list[Matrices]:
        """The frozen systems one by one."""
        return [Matrices(*each) for each in zip(*self.at(points)[0], strict=True)]

    @cached_property
    def degrees(self) -> list[int]:
        """In each parameter and within a cell, of the matrices times their denominator.

        By Cramer's rule each entry is the determinant of I − loop D with a border. A term of that
        takes one entry from each row and column, and each entry that varies adds one degree.
        """
        whole = self.whole
        present = self._bordered(*whole.flat[1:])
        if self.wiring.out_of_inputs is not None:
            present[-1, :-1] |= self.wiring.out_of_inputs.any(axis=0)
        present[:-1, -1] |= self.wiring.into.any(axis=1)
        present |= np.eye(len(present), dtype=bool)
        degrees = []
        for k in range(len(self.domain.grids)):
            changes = (flatten_grid(np.diff(M, axis=k)) for M in (whole.B, whole.C, whole.D))
            varying = self._bordered(*changes)
            varying[-1, -1] = True
            gains = np.where(present, varying, -np.inf)
            degrees.append(int(gains[linear_sum_assignment(gains, maximize=True)].sum()))
        return degrees

    def _bordered(self, B: Array, C: Array, D: Array) -> Array:
        """Which entries of the bordered matrix are reached by the nonzero ones of these stacks."""
        B, C, D = (np.asarray(stack.any(axis=0)) for stack in (B, C, D))
        loop = self.wiring.loop != 0
        to_results = B.any(axis=0) | ((self.wiring.out != 0) @ D).any(axis=0)
        return np.block([[loop @ D, (loop @ C).any(axis=1)[:, None]], [to_results, np.False_]])
