"""The generalised plant of a synthesis, and the assumptions on it.

::

    ẋ = A x + B₁ w + B₂ u
    z = C₁ x + D₁₁ w + D₁₂ u
    y = C₂ x + D₂₁ w + D₂₂ u

Estimation is control of the transposed plant, so most functions are written for one side alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import sampling_axes
from lpvtoolkit.lti._invariant import reachable_subspace, reorder_schur, schur_eigenvalues
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._build import from_flat
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import default_labels
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices
from lpvtoolkit.numerics._precision import NEGLIGIBLE, ROUNDING
from lpvtoolkit.parameters._checks import whole_number

MOST_UNKNOWNS = 2500  # in a basis that was not asked for; one solve then takes several seconds
SAMPLES = 24  # points that stand for the whole range, about as many as one solve takes


class Plant(NamedTuple):
    """Stacks over the points, for inputs (w, u) and outputs (z, y)."""

    A: Array
    moving: Array  # A at each corner of the rate bounds
    B1: Array
    B2: Array
    C1: Array
    C2: Array
    D11: Array
    D12: Array
    D21: Array
    D22: Array

    def dual(self) -> "Plant":
        """The transposed plant, whose control problem is this one's estimation problem."""
        A, moving, B1, B2, C1, C2, D11, D12, D21, D22 = (stack.mT for stack in self)
        return Plant(A, moving, C1, C2, B1, B2, D11, D21, D12, D22)

    def take(self, points: Array | list[int]) -> "Plant":
        """At some of the points."""
        return Plant(*(stack[points] for stack in self))

    def without_errors(self) -> "Plant":
        """With z = 0, for which H∞ estimation is Kalman filtering."""
        return self._replace(C1=0 * self.C1[:, :1], D11=0 * self.D11[:, :1], D12=self.D12[:, :1])

    def with_noise(self, noise: Array) -> "Plant":
        """With a further noise of this size on each measurement."""
        further = [(0, 0), (0, 0), (0, len(noise))]
        direct = np.broadcast_to(np.diag(noise), (len(self.A), len(noise), len(noise)))
        D21 = np.concatenate([self.D21, direct], axis=2)
        return self._replace(B1=np.pad(self.B1, further), D11=np.pad(self.D11, further), D21=D21)

    def with_input_error(self, size: float) -> "Plant":
        """With a disturbance beside u, of this size in the units that D₁₂ gives to u."""
        disturbance = size * self.B2 / np.linalg.norm(self.D12, axis=1, keepdims=True)
        further = [(0, 0), (0, 0), (0, disturbance.shape[2])]
        B1 = np.concatenate([self.B1, disturbance], axis=2)
        return self._replace(B1=B1, D11=np.pad(self.D11, further), D21=np.pad(self.D21, further))

    def has_clean_measurement(self) -> bool:
        """Whether D₂₁ lacks full row rank at some point."""
        _, rows, columns = self.D21.shape
        sizes = np.linalg.norm(self.D21, axis=2, keepdims=True).max(axis=0) + TINY
        least = np.linalg.svd(self.D21 / sizes, compute_uv=False).min(initial=1.0)
        return bool(rows > columns or least < NEGLIGIBLE)


def partition(data: ModelData, nmeas: int, ncon: int) -> Plant:
    """Split off the last outputs and inputs."""
    A, B, C, D = data.flat
    z = data.shape[0] - nmeas
    w = data.shape[1] - ncon
    blocks = D[:, :z, :w], D[:, :z, w:], D[:, z:, :w], D[:, z:, w:]
    return Plant(A, data.corner_dynamics(), B[..., :w], B[..., w:], C[:, :z], C[:, z:], *blocks)


def scheduled_gain(plant: ModelData, D: Array) -> ModelData:
    """A model without states, from its value at each of the plant's points."""
    points, rows, columns = D.shape
    A = np.zeros((points, 0, 0))
    B = np.zeros((points, 0, columns))
    C = np.zeros((points, rows, 0))
    return from_flat(plant.domain, Matrices(A, B, C, D), {})


def with_signals(plant: ModelData, B: Array, C: Array, D: Array) -> ModelData:
    """The same dynamics with other, unnamed inputs and outputs."""
    inputs = default_labels("input", B.shape[-1])
    outputs = default_labels("output", C.shape[-2])
    return replace(plant, B=B, C=C, D=D, inputs=inputs, outputs=outputs, offsets=None)


def fastest_pole(data: ModelData) -> float:
    """On and between the grid points."""
    sampled = data.on_axes(sampling_axes(data.domain.axes, 2 * SAMPLES))
    return float(abs(np.linalg.eigvals(sampled.flat.A)).max(initial=0.0))


def count_of(value: int, name: str, available: int, kind: str, least: int = 1) -> int:
    """A number of the last signals, which leaves at least one of the first."""
    if whole_number(value, name, least) >= available:
        raise LPVValueError(
            f"{name} is {value}, but the plant has {available} {kind}s, and at least one must be "
            f"left for the performance channel. Put those {kind}s first."
        )
    return int(value)


def check_stabilisable(data: ModelData, plant: Plant) -> None:
    """The controls reach every mode that is not stable."""
    _check(
        data, plant, "(A, B2) is not stabilisable at {}: no control input reaches the mode at {}."
    )


def check_detectable(data: ModelData, plant: Plant) -> None:
    """The measurements see every mode that is not stable."""
    _check(
        data, plant.dual(), "(C2, A) is not detectable at {}: no measurement sees the mode at {}."
    )


def _check(data: ModelData, plant: Plant, message: str) -> None:
    scales = state_scales(plant.A, plant.B2, plant.C1)
    scaled = rescale(Matrices(plant.A, plant.B2, plant.C1, plant.D12), scales)
    for point, A, B in zip(data.domain.points, scaled.A, scaled.B, strict=True):
        pole = _unreached_pole(A, B)
        if pole is not None:
            raise LPVValueError(
                message.format(data.domain.describe(point), f"{np.real_if_close(pole):.3g}")
                + " Remove it with minreal() if it is hidden, or give an integrating weight a "
                "small stable pole."
            )


def _unreached_pole(A: Array, B: Array) -> complex | None:
    """A pole that is not stable and that B does not reach, if there is one."""
    # An orthonormal basis of those modes stays well conditioned beside a slow stable pole.
    triangle, vectors = scipy.linalg.schur(A)
    poles = schur_eigenvalues(triangle)
    is_stable = poles.real < -ROUNDING * abs(poles).max()
    triangle, vectors, count = reorder_schur(triangle, vectors, is_stable)
    block = triangle[count:, count:]
    noise_A, noise_B = (ROUNDING * float(np.linalg.norm(M, 1)) for M in (A, B))
    kept = reachable_subspace(block, vectors[:, count:].T @ B, noise_A, noise_B)
    if kept.shape[1] == len(block):
        return None
    unstable = np.linalg.eigvals(block)
    reached = np.linalg.eigvals(kept.T @ block @ kept)
    distances = abs(unstable[:, None] - reached).min(axis=1, initial=np.inf)
    return complex(unstable[distances.argmax()])
