"""Weights on both sides of frozen systems."""

from typing import NamedTuple

import numpy as np

from lpvtoolkit.numerics._arrays import Matrices


class FrozenWeights(NamedTuple):
    """Wo and Wi of Wo G Wi, at one point or stacked."""

    after: Matrices
    before: Matrices

    def around(self, system: Matrices) -> Matrices:
        """Wo G Wi, with the states of G first."""
        weighted = _after(self.after, system)
        return _transposed(_after(_transposed(self.before), _transposed(weighted)))


def _transposed(system: Matrices) -> Matrices:
    return Matrices(system.A.mT, system.C.mT, system.B.mT, system.D.mT)


def _after(second: Matrices, first: Matrices) -> Matrices:
    """Two systems in series, with the states in the order in which the signal passes them."""
    coupling = second.B @ first.C
    A = np.block([[first.A, np.zeros_like(coupling.mT)], [coupling, second.A]])
    B = np.concatenate([first.B, second.B @ first.D], axis=-2)
    C = np.concatenate([second.D @ first.C, second.C], axis=-1)
    return Matrices(A, B, C, second.D @ first.D)
