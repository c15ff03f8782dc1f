"""A model with uncertain blocks, as the user gives it, made ready for the searches."""

import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpvtoolkit.analysis._basis import basis_functions
from lpvtoolkit.analysis._frozen_lyapunov import prove_frozen
from lpvtoolkit.analysis._frozen_mu import FrozenMu, Sweep
from lpvtoolkit.analysis._iqc import MultiplierSearch
from lpvtoolkit.analysis._scaled import weighted
from lpvtoolkit.analysis._worst_case import WorstCase, largest_mu
from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lmi._problem import Variable
from lpvtoolkit.lmi._solve import check_solver, expected_seconds
from lpvtoolkit.lti._contour import Contour
from lpvtoolkit.lti._mu import Blocks, balancing_scales
from lpvtoolkit.model._network import Network
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import real_array, whole_number
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.proof._branch_and_bound import StoppingRule
from lpvtoolkit.proof._inequalities import STABILITY
from lpvtoolkit.proof._piecewise import Piecewise
from lpvtoolkit.system._preconditions import deviations
from lpvtoolkit.system._stored import operand_data

_SPACINGS = ((0.1, 1.0, 10.0), (0.3, 3.0), (1.0,))  # the default poles over the worst frequency
_SHORT_SOLVE = 1.0  # seconds; fewer poles are taken to stay below it
_INEQUALITIES = 50  # in a usual solve
_WEAKEST = 1e-2  # coupling that the scaling of the signals allows for
_POINTS = 5  # at which the sizes of the signals are looked up


@dataclass(frozen=True)
class Uncertain:
    """The checked arguments of `worst_case_gain` and `robust_margin`."""

    system: Network
    blocks: Blocks
    functions: Piecewise
    poles: Array | None
    solver: str

    @classmethod
    def checked(
        cls, M: Any, blocks: Any, basis: BasisSpec, poles: Any, solver: str | None, task: str
    ) -> "Uncertain":
        """From what a user gave."""
        data = deviations(operand_data(M), task)
        structure = _checked_blocks(blocks, data.shape)
        rates = None if poles is None else _checked_poles(poles)
        return cls(
            Network.of(data), structure, basis_functions(data, basis), rates, check_solver(solver)
        )

    def without_performance(self) -> "Uncertain":
        """With only the signals of the blocks."""
        wires = self.system.wiring
        wires = replace(
            wires, into=wires.into[:, : self.blocks.nw], out=wires.out[: self.blocks.nq]
        )
        return replace(self, system=replace(self.system, wiring=wires))

    @cached_property
    def peaks(self) -> FrozenMu:
        """The upper bound on the frozen μ."""
        return FrozenMu(self.without_performance().system, self.blocks)

    def largest_mu(self) -> WorstCase:
        """The largest frozen μ that is found. It is infinite if a frozen system is not stable."""
        proof = prove_frozen(self.system.without_signals(), STABILITY, StoppingRule())
        point, peak = self.peaks.worst
        if proof.failures or np.isinf(peak.value):
            return WorstCase(np.inf, proof.where if proof.failures else point)
        return largest_mu(self.system, self.blocks, point[None])

    @cached_property
    def sizes(self) -> Array:
        """About the gain of each entry of the system, from a few points.

        The frozen gains can be zero where those in motion are not. So the states that one point
        excites are also read out as at another.
        """
        points = self.system.domain.points[spread(self.system.domain.axes, _POINTS)]
        systems = self.system.systems(points)
        peaks = []
        for system, other in zip(systems, np.roll(np.arange(len(points)), 1), strict=True):
            for share, C in ((1.0, system.C), (_WEAKEST, systems[other].C)):
                sweep = Sweep(system._replace(C=C), self.system.whole.period)
                peaks.append(share * abs(sweep(sweep.omega)).max(axis=0))
        return np.asarray(np.max(peaks, axis=0))

    def search(self, worst: WorstCase, outputs: Array) -> tuple[MultiplierSearch, Array]:
        """For the system with its outputs multiplied, and then constant D scales, also returned."""
        whole = self.blocks.with_rest(self.system.shape)
        scales = balancing_scales(outputs[:, None] * self.sizes, whole, _WEAKEST)
        system = weighted(
            self.system, outputs * scales[whole.of_outputs], 1 / scales[whole.of_inputs]
        )
        poles = self._default_poles(worst) if self.poles is None else self.poles
        return MultiplierSearch(system, self.blocks, self.functions, poles, self.solver), scales

    def is_quick(self, npoles: int) -> bool:
        """Whether the LMIs are, with so many poles."""
        nstates = self.system.whole.nstates + npoles * (self.blocks.nq + self.blocks.nw)
        unknowns = self.functions.values.shape[1] * Variable(nstates).unknowns
        return expected_seconds(unknowns, _INEQUALITIES) < _SHORT_SOLVE

    def _default_poles(self, worst: WorstCase) -> Array:
        """Around the worst frequency. If that is zero or infinite, around the nearest pole."""
        period = self.system.whole.period
        image = Contour(period=period).to_axis(self.system.systems(worst.point[None])[0])
        speeds = abs(np.linalg.eigvals(image.A))
        centre = np.clip(worst.omega, speeds.min(), speeds.max())
        centre = min(centre, 1 / period) if period else centre
        spacing = next((each for each in _SPACINGS if self.is_quick(len(each))), _SPACINGS[-1])
        return np.asarray(centre * np.array(spacing))


def _checked_blocks(blocks: Any, shape: tuple[int, int]) -> Blocks:
    if isinstance(blocks, numbers.Number):
        blocks = [blocks]
    advice = "Give a list of sizes or of (rows, columns), such as [1, (2, 3)]."
    if not isinstance(blocks, list | tuple | np.ndarray) or not len(blocks):
        raise LPVValueError(f"blocks is {blocks!r}, which lists no uncertainty. {advice}")
    shapes = []
    for block in blocks:
        pair = list(block) if isinstance(block, list | tuple | np.ndarray) else [block, block]
        if len(pair) != 2:
            raise LPVValueError(f"The block {block!r} is no size. {advice}")
        rows, columns = (whole_number(size, "The size of a block", 1) for size in pair)
        shapes.append((rows, columns))
    nw, nq = (sum(sizes) for sizes in zip(*shapes, strict=True))
    if nq > shape[0] or nw > shape[1]:
        raise LPVValueError(
            f"The blocks take {nq} outputs of M and drive {nw} inputs, but M has {shape[0]} and "
            f"{shape[1]}. A block of (rows, columns) takes `columns` outputs and drives `rows` "
            "inputs. Correct the sizes, or add those signals to M, before the others."
        )
    return Blocks(shapes)


def _checked_poles(poles: Any) -> Array:
    rates = np.unique(abs(real_array(poles, "poles")))
    if not rates.all():
        raise LPVValueError(
            "A pole of the multipliers is 0, but their filters must be stable. Give frequencies "
            "in rad/s, near the loop's crossover, or poles=[] for constant scales."
        )
    return rates
