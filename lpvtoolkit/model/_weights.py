"""The weights on both sides of a gridded model, for frozen comparisons."""

from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.lti._weighting import FrozenWeights
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, Matrices
from lpvtoolkit.parameters._domain import Domain, common_domain


@dataclass(frozen=True)
class Weights:
    """Wo and Wi of Wo G Wi, at rest, on one grid that has the parameters of G."""

    after: ModelData
    before: ModelData

    @classmethod
    def beside(cls, domain: Domain, after: ModelData, before: ModelData) -> "Weights":
        """On the points of a model and their own."""
        domains = [each.without_rates() for each in (domain, after.domain, before.domain)]
        shared = domain.with_axes(common_domain(domains).axes)
        return cls(replace(after, E={}).on(shared), replace(before, E={}).on(shared))

    @property
    def domain(self) -> Domain:
        """Their grid."""
        return self.after.domain

    @property
    def nstates(self) -> int:
        """The states of both."""
        return self.after.nstates + self.before.nstates

    def for_scaled_signals(self, inputs: Array, outputs: Array) -> "Weights":
        """The weights that give the same product with `ModelData.scaled_signals`."""
        after = self.after.scaled_signals(outputs, np.ones(self.after.shape[0]))
        before = self.before.scaled_signals(np.ones(self.before.shape[1]), inputs)
        return Weights(*(W.scaled_states(state_scales(W.A, W.B, W.C)) for W in (after, before)))

    def frozen(self, points: Array) -> FrozenWeights:
        """Stacked, at the rows of `points`."""
        return FrozenWeights(self.after.frozen(points), self.before.frozen(points))

    def at(self, point: Array) -> FrozenWeights:
        """At one point."""
        stacked = self.frozen(point[None])
        return FrozenWeights(*(Matrices(*(stack[0] for stack in each)) for each in stacked))
