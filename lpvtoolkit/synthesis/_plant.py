"""The generalised plant of a synthesis, and the assumptions on it."""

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
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, block_diagonal
from lpvtoolkit.parameters._checks import whole_number

_SAMPLES = 24  # points at which poles are looked at, as many as the final LMIs hold on
_SINGULAR = 1e-9  # in a D with unit columns; the formulas square it, which leaves no digits
_UNREACHED = 1e-11  # a coupling, beside its matrix, that is taken for rounding
_ON_THE_AXIS = 1e-12  # a real part below this share of the fastest pole is rounding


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


def partition(data: ModelData, nmeas: int, ncon: int) -> Plant:
    """Split off the last outputs and inputs."""
    A, B, C, D = data.flat
    z = data.shape[0] - nmeas
    w = data.shape[1] - ncon
    blocks = D[:, :z, :w], D[:, :z, w:], D[:, z:, :w], D[:, z:, w:]
    return Plant(A, data.corner_dynamics(), B[..., :w], B[..., w:], C[:, :z], C[:, z:], *blocks)


def with_tolerance(data: ModelData, nmeas: int, ncon: int, size: float) -> ModelData:
    """With a small disturbance beside u, and a small error signal beside y.

    A controller holds products such as B₂ F, which interpolation gets slightly wrong. Left alone, a
    design cancels a plant's slow poles and has no room for that. With these signals it must have.
    """
    plant = partition(data, nmeas, ncon)
    disturbance = size * plant.B2 / np.linalg.norm(plant.D12, axis=1, keepdims=True)
    error = size * plant.C2 / np.linalg.norm(plant.D21, axis=2, keepdims=True)
    A, B, C, D = data.flat
    B = np.concatenate([disturbance, B], axis=2)
    C = np.concatenate([error, C], axis=1)
    D = block_diagonal([np.zeros((nmeas, ncon)), D])
    return replace(from_flat(data.domain, Matrices(A, B, C, D), {}), E=data.E)


def with_weights(data: ModelData, nmeas: int, ncon: int, effort: float, noise: float) -> ModelData:
    """With a further output that weighs u, and a further noise on y, as multiples of its own."""
    plant = partition(data, nmeas, ncon)
    A, B, C, D = data.flat
    B = np.pad(B, [(0, 0), (0, 0), (nmeas, 0)])
    C = np.pad(C, [(0, 0), (ncon, 0), (0, 0)])
    D = np.pad(D, [(0, 0), (ncon, 0), (nmeas, 0)])
    rows, columns = D.shape[1:]
    D[:, :ncon, columns - ncon :] = (
        effort * np.linalg.norm(plant.D12, axis=1)[:, None] * np.eye(ncon)
    )
    D[:, rows - nmeas :, :nmeas] = (
        noise * np.linalg.norm(plant.D21, axis=2)[:, None] * np.eye(nmeas)
    )
    return replace(from_flat(data.domain, Matrices(A, B, C, D), {}), E=data.E)


def fastest_pole(data: ModelData) -> float:
    """On and between the grid points."""
    sampled = data.on_axes(sampling_axes(data.domain.axes, _SAMPLES))
    return float(abs(np.linalg.eigvals(sampled.flat.A)).max(initial=0.0))


def count_of(value: int, name: str, available: int, kind: str, least: int = 1) -> int:
    """A number of the last signals, which leaves at least one of the first."""
    if whole_number(value, name, least) >= available:
        raise LPVValueError(
            f"{name} is {value}, but the plant has {available} {kind}s, and at least one must be "
            f"left for the performance channel. Put those {kind}s first."
        )
    return int(value)


def check_control(data: ModelData, plant: Plant) -> None:
    """D₁₂ has full column rank, and u reaches every mode that is not stable."""
    _check_side(
        data,
        plant,
        "D12 does not have full column rank{}: some control input is not penalised at high "
        "frequency. Add a weight on every control input (w2 in mixsyn) with a nonzero feedthrough.",
        "(A, B2) is not stabilisable{}: no control input reaches the mode at {}. Remove it with "
        "minreal() if it is hidden, or give an integrating weight a small stable pole.",
    )


def check_measurement(data: ModelData, plant: Plant) -> None:
    """D₂₁ has full row rank, and y sees every mode that is not stable."""
    _check_side(
        data,
        plant.dual(),
        "D21 does not have full row rank{}: some measurement is free of noise at high frequency. "
        "Add a noise input with a nonzero feedthrough to every measurement.",
        "(C2, A) is not detectable{}: no measurement sees the mode at {}. Remove it with "
        "minreal() if it is hidden, or give an integrating weight a small stable pole.",
    )


def _check_side(data: ModelData, plant: Plant, singular: str, unreached: str) -> None:
    """The last two arguments are the messages, with gaps for the place and the mode."""
    D = plant.D12
    places = data.domain.points
    values = np.linalg.svd(D / (np.linalg.norm(D, axis=1).max(axis=0) + TINY), compute_uv=False)
    is_singular = (values[:, -1] < _SINGULAR) | (D.shape[1] < D.shape[2])
    if is_singular.any():
        where = data.domain.describe(places[is_singular.argmax()])
        raise LPVValueError(singular.format(f" at {where}"))
    scales = state_scales(plant.A, plant.B2, plant.C1)
    scaled = rescale(Matrices(plant.A, plant.B2, plant.C1, D), scales)
    for place, A, B in zip(places, scaled.A, scaled.B, strict=True):
        pole = _unreached_pole(A, B)
        if pole is not None:
            where = data.domain.describe(place)
            raise LPVValueError(unreached.format(f" at {where}", f"{np.real_if_close(pole):.3g}"))


def _unreached_pole(A: Array, B: Array) -> complex | None:
    """A pole that is not stable and that B does not reach, if there is one."""
    # An orthonormal basis of those modes stays well conditioned beside a slow stable pole.
    triangle, vectors = scipy.linalg.schur(A)
    poles = schur_eigenvalues(triangle)
    is_stable = poles.real < -_ON_THE_AXIS * abs(poles).max()
    triangle, vectors, count = reorder_schur(triangle, vectors, is_stable)
    block = triangle[count:, count:]
    noise_A, noise_B = (_UNREACHED * float(np.linalg.norm(M, 1)) for M in (A, B))
    kept = reachable_subspace(block, vectors[:, count:].T @ B, noise_A, noise_B)
    if kept.shape[1] == len(block):
        return None
    unstable = np.linalg.eigvals(block)
    reached = np.linalg.eigvals(kept.T @ block @ kept)
    distances = abs(unstable[:, None] - reached).min(axis=1, initial=np.inf)
    return complex(unstable[distances.argmax()])
