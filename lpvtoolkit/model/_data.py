"""The numbers and names of a gridded model, which every operation works on."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.grids._axes import Axes, interpolate
from lpvtoolkit.lti._scaling import rescale
from lpvtoolkit.model._labels import Labels, default_labels
from lpvtoolkit.model._offsets import Offsets, map_all, map_states, project_offsets, zero_offsets
from lpvtoolkit.numerics._arrays import Array, Matrices, flatten_grid
from lpvtoolkit.parameters._domain import Domain

Timebase = float | bool | None


@dataclass(frozen=True, eq=False)
class ModelData:
    """ẋ = (A + Σ ρ̇ᵢ Eᵢ) x + B u, y = C x + D u, with the grid axes first in every array.

    `E` holds only the parameters that have a rate term. The arrays are never written to.
    """

    domain: Domain
    A: Array
    B: Array
    C: Array
    D: Array
    E: Mapping[str, Array]
    dt: Timebase
    inputs: Labels
    outputs: Labels
    states: Labels
    offsets: Offsets | None = None

    @property
    def nstates(self) -> int:
        """The number of states."""
        return int(self.A.shape[-1])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs."""
        return self.D.shape[-2], self.D.shape[-1]

    @property
    def is_discrete(self) -> bool:
        """Whether the model is sampled."""
        return bool(self.dt)

    @property
    def period(self) -> float:
        """The sample time: 0 in continuous time, and 1 if it is unspecified."""
        return float(self.dt or 0)

    @property
    def centre(self) -> float:
        """Where an integrator has its pole: s = 0, or z = 1."""
        return 1.0 if self.is_discrete else 0.0

    @property
    def trim(self) -> Offsets:
        """The offsets, which are zero if there are none."""
        return self.offsets or zero_offsets(self.domain, self.nstates, *self.shape)

    @property
    def entries(self) -> int:
        """How many numbers each grid point holds."""
        n = self.nstates
        return (n + self.shape[0]) * (n + self.shape[1]) + len(self.E) * n**2

    @property
    def flat(self) -> Matrices:
        """The frozen matrices, with the grid axes merged into one."""
        return Matrices(*(flatten_grid(stack) for stack in (self.A, self.B, self.C, self.D)))

    def frozen(self, points: Array) -> Matrices:
        """The matrices at the rows of `points`, at rest."""
        stacks = (self.A, self.B, self.C, self.D)
        return Matrices(*(interpolate(self.domain.axes, stack, points) for stack in stacks))

    def frozen_at(self, point: Array) -> Matrices:
        """The same at one point."""
        return Matrices(*(stack[0] for stack in self.frozen(point[None])))

    def moving(self, points: Array, rates: Array) -> Matrices:
        """The matrices at the rows of `points`, with the parameters moving at `rates`."""
        A, B, C, D = self.frozen(points)
        for name, term in self.E.items():
            rate = rates[..., self.domain.position(name)]
            if rate.any():
                A = A + np.reshape(rate, (-1, 1, 1)) * interpolate(self.domain.axes, term, points)
        return Matrices(A, B, C, D)

    def rate_terms(self, points: Array) -> Array:
        """Σ νᵢ Eᵢ at the rows of `points`, as (points, rate corners, states, states)."""
        corners = self.domain.rate_corners
        total = np.zeros((len(points), len(corners), self.nstates, self.nstates))
        for name, term in self.E.items():
            rates = corners[:, self.domain.position(name), None, None]
            total += rates * interpolate(self.domain.axes, term, points)[:, None]
        return total

    def corner_dynamics(self, chosen: Array | slice = slice(None)) -> Array:
        """A + Σ νᵢ Eᵢ at the chosen flat indices, as (points, rate corners, states, states)."""
        corners = self.domain.rate_corners
        A = np.repeat(flatten_grid(self.A)[chosen, None], len(corners), axis=1)
        for name, term in self.E.items():
            rates = corners[:, self.domain.position(name), None, None]
            A += rates * flatten_grid(term)[chosen, None]
        return A

    def on(self, domain: Domain) -> "ModelData":
        """The model interpolated onto a domain with the same parameters or more."""
        if domain == self.domain:
            return self
        domain.check_fits(self.entries)
        spread = functools.partial(self.domain.spread_to, domain)
        A, B, C, D = map(spread, (self.A, self.B, self.C, self.D))
        E = {name: spread(term) for name, term in self.E.items()}
        offsets = self.offsets and map_all(self.offsets, spread)
        return replace(self, domain=domain, A=A, B=B, C=C, D=D, E=E, offsets=offsets)

    def on_axes(self, axes: Axes) -> "ModelData":
        """The model interpolated onto other points."""
        return self.on(self.domain.with_axes(axes))

    def projected(self, left: Array, right: Array, slopes: Mapping[str, Array]) -> "ModelData":
        """The model in the states z, with x = right z and z = left x.

        `slopes` holds ∂right/∂ρᵢ, which gives the rate term −left ∂right/∂ρᵢ.
        """
        E = {name: left @ term @ right for name, term in self.E.items()}
        for name, slope in slopes.items():
            E[name] = E.get(name, 0.0) - left @ slope
        return replace(
            self,
            A=left @ self.A @ right,
            B=left @ self.B,
            C=self.C @ right,
            E={name: term for name, term in E.items() if term.any()},
            states=default_labels("state", right.shape[-1]),
            offsets=self.offsets and project_offsets(self.offsets, self.domain, left),
        )

    def keep_states(self, kept: Array) -> "ModelData":
        """Truncate to the states with these indices."""
        E = {name: term[..., kept[:, None], kept] for name, term in self.E.items()}
        return replace(
            self,
            A=self.A[..., kept[:, None], kept],
            B=self.B[..., kept, :],
            C=self.C[..., kept],
            E={name: term for name, term in E.items() if term.any()},
            states=tuple(self.states[k] for k in kept),
            offsets=self.offsets and map_states(self.offsets, lambda vector: vector[..., kept]),
        )

    def scaled_states(self, scales: Array) -> "ModelData":
        """The model in the states x / scales."""
        A, B, C, _ = rescale(Matrices(self.A, self.B, self.C, self.D), scales)
        E = {name: term * (scales / scales[:, None]) for name, term in self.E.items()}
        offsets = self.offsets and map_states(self.offsets, lambda vector: vector / scales)
        return replace(self, A=A, B=B, C=C, E=E, offsets=offsets)

    def scaled_signals(self, inputs: Array, outputs: Array) -> "ModelData":
        """The model from u / inputs to y / outputs."""
        offsets = self.offsets and replace(
            self.offsets, u=self.offsets.u / inputs, y=self.offsets.y / outputs
        )
        column = outputs[:, None]
        return replace(
            self, B=self.B * inputs, C=self.C / column, D=self.D * inputs / column, offsets=offsets
        )

    def shifted(self, shift: float) -> "ModelData":
        """G(s + shift), or G(z exp(shift dt)): each pole moves left by the shift."""
        if not self.is_discrete:
            return replace(self, A=self.A - shift * np.eye(self.nstates))
        decay = np.exp(-shift * self.period)
        return replace(self, A=decay * self.A, B=decay * self.B)

    def without_feedthrough(self) -> "ModelData":
        """The part that passes through the states: no D and no output offset."""
        offsets = self.offsets and replace(self.offsets, y=np.zeros_like(self.offsets.y))
        return replace(self, D=np.zeros_like(self.D), offsets=offsets)
