"""The structured singular value μ of complex matrices, for full complex blocks.

The loop is q = N w, w = Δ q with Δ = diag(Δ₁, Δ₂, …), and 1/μ is the norm of the least Δ that makes
I − N Δ singular (Packard and Doyle, 1993). Functions take stacks of N.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import slycot

from lpvtoolkit.numerics._arrays import TINY, Array, Matrices, block_diagonal

_BALANCING_SWEEPS = 6  # the first does most; the bound holds after any number
_POWER_STEPS = 12  # in each round; most matrices have settled after two rounds
_ROUNDS = 5
_REAL = 1e-6  # radians; a smaller phase would need a pole a million times off the frequency


@dataclass(frozen=True)
class Blocks:
    """The (rows, columns) of each block of Δ."""

    shapes: Sequence[tuple[int, int]]

    @cached_property
    def of_inputs(self) -> Array:
        """The block that drives each input w of N."""
        return np.repeat(np.arange(len(self)), [rows for rows, _ in self.shapes])

    @cached_property
    def of_outputs(self) -> Array:
        """The block that each output q of N feeds."""
        return np.repeat(np.arange(len(self)), [columns for _, columns in self.shapes])

    @property
    def nw(self) -> int:
        """The rows of Δ."""
        return len(self.of_inputs)

    @property
    def nq(self) -> int:
        """The columns of Δ."""
        return len(self.of_outputs)

    def __len__(self) -> int:
        return len(self.shapes)

    def with_rest(self, shape: Sequence[int]) -> "Blocks":
        """With one more block over the other signals of an N of this shape, if there are any."""
        rest = shape[-1] - self.nw, shape[-2] - self.nq
        return Blocks([*self.shapes, rest]) if all(rest) else self

    def scaled(self, N: Array, scales: Array) -> Array:
        """D N D⁻¹, with one scale for each block. It has the same μ."""
        return np.asarray(
            N * scales[..., self.of_outputs, None] / scales[..., None, self.of_inputs]
        )


def block_sums(values: Array, owners: Array) -> Array:
    """The sums along the last axis, over the signals of each block."""
    return np.asarray(values @ (owners[:, None] == np.arange(owners[-1] + 1)))


def largest_gains(N: Array) -> Array:
    """The largest singular values."""
    return np.asarray(np.linalg.svd(N, compute_uv=False)[..., 0])


def balancing_scales(N: Array, blocks: Blocks, floor: float = 1e-12) -> Array:
    """Osborne's scales, which give D N D⁻¹ the least Frobenius norm.

    Blocks count as coupled by at least `floor` times the largest gain around a loop of two.
    """
    power = block_sums(block_sums(abs(N) ** 2, blocks.of_inputs).mT, blocks.of_outputs).mT
    around = np.sqrt(power * power.mT).max(axis=(-2, -1), keepdims=True)
    power = power + (floor**2 * np.where(around > 0, around, 1.0)) * (power * power.mT == 0)
    power = power * (1 - np.eye(len(blocks)))
    squares = np.ones(power.shape[:-1])
    for k in list(range(len(blocks))) * _BALANCING_SWEEPS * (len(blocks) > 1):
        row = (power[..., k, :] / squares).sum(axis=-1)
        column = (power[..., k] * squares).sum(axis=-1)
        squares[..., k] = np.sqrt(column / row)
    return np.asarray(np.sqrt(squares / squares[..., -1:]))


def quick_upper_bounds(N: Array, blocks: Blocks) -> Array:
    """σ̄(D N D⁻¹) with the `balancing_scales`, which are mostly near the best."""
    return largest_gains(blocks.scaled(N, balancing_scales(N, blocks)))


def upper_bound(N: Array, blocks: Blocks) -> float:
    """The least σ̄(D N D⁻¹) of one matrix, which is μ for up to three blocks."""
    if len(blocks) == 1:
        return float(largest_gains(N))
    N = blocks.scaled(N, balancing_scales(N, blocks))
    bound = float(largest_gains(N))
    sizes = np.max(blocks.shapes, axis=1)  # SLICOT's blocks are square, so pad with zeros
    starts = np.cumsum(sizes) - sizes
    rows, columns = (
        starts[owners] + np.arange(len(owners)) - np.searchsorted(owners, owners)
        for owners in (blocks.of_outputs, blocks.of_inputs)
    )
    square = np.zeros((sizes.sum(), sizes.sum()), complex)
    square[np.ix_(rows, columns)] = N / (bound or 1.0)
    with suppress(ArithmeticError):  # the balanced matrix gives a bound too
        bound *= min(float(slycot.ab13md(square, sizes, np.full(len(sizes), 2))[0]), 1.0)
    return bound


def lower_bounds(N: Array, blocks: Blocks) -> tuple[Array, Array]:
    """Lower bounds on μ, each with a Δ of norm one for which it is an eigenvalue of N Δ."""
    N = blocks.scaled(N, balancing_scales(N, blocks))  # the same Δ serves, and the start is better
    best = np.full(len(N), -1.0), np.zeros(N.mT.shape, complex)
    vector = np.linalg.svd(N).Vh[:, 0].conj()
    for _ in range(_ROUNDS if len(blocks) > 1 else 1):
        vector, radii, Delta = _power_steps(N, blocks, vector)
        best = _better(best, radii, Delta)
    return best


def worst_gains(N: Array, blocks: Blocks) -> tuple[Array, Array]:
    """Gains between the other signals of N, each with a Δ of norm one that attains it.

    The gain reaches γ where μ is 1, with one more block across those signals and the outputs
    divided by γ. So each round improves Δ for the γ of the last.
    """
    nq, nw = blocks.nq, blocks.nw
    whole = blocks.with_rest(N.shape)
    best = largest_gains(N[:, nq:, nw:]), np.zeros((len(N), nw, nq), complex)
    through = largest_gains(N[:, nq:, :nw]) * largest_gains(N[:, :nq, nw:])
    gains = best[0] + through
    vector = None
    for _ in range(2 * _ROUNDS):
        scaled = N.copy()
        scaled[:, nq:] /= np.where(gains > 0, gains, 1.0)[:, None, None]
        scaled = whole.scaled(scaled, balancing_scales(scaled, whole))
        vector = np.linalg.svd(scaled).Vh[:, 0].conj() if vector is None else vector
        vector, _, Delta = _power_steps(scaled, whole, vector)
        Delta = Delta[:, :nw, :nq]
        q = np.linalg.solve(np.eye(nq) - N[:, :nq, :nw] @ Delta, N[:, :nq, nw:])
        best = _better(best, largest_gains(N[:, nq:, nw:] + N[:, nq:, :nw] @ Delta @ q), Delta)
        gains = best[0]
    return best


def _better(best: tuple[Array, Array], values: Array, Delta: Array) -> tuple[Array, Array]:
    is_better = values > best[0]
    return np.where(is_better, values, best[0]), np.where(is_better[:, None, None], Delta, best[1])


def _power_steps(N: Array, blocks: Blocks, w: Array) -> tuple[Array, Array, Array]:
    """The power iteration of Packard, Fan and Doyle (1988).

    Returns its vector, the spectral radius of N Δ, and Δ. The radius is a lower bound on μ whether
    or not the iteration has settled.
    """
    inputs, outputs = blocks.of_inputs, blocks.of_outputs
    dual = w
    for _ in range(_POWER_STEPS):
        q_sizes, q = _directions(np.einsum("kqw,kw->kq", N, w), outputs)
        dual_sizes, _ = _directions(dual, inputs)
        dual = np.einsum("kqw,kq->kw", N.conj(), q * dual_sizes[:, outputs])
        _, direction = _directions(dual, inputs)
        w = direction * q_sizes[:, inputs]
    Delta = direction[:, :, None] * q.conj()[:, None, :] * (inputs[:, None] == outputs)
    values = np.linalg.eigvals(N @ Delta)
    largest = values[np.arange(len(N)), abs(values).argmax(axis=1)]
    return w, abs(largest), Delta * np.exp(-1j * np.angle(largest))[:, None, None]


def _directions(vectors: Array, owners: Array) -> tuple[Array, Array]:
    """The share of each block in the length of a vector, and its parts at length one or zero."""
    vectors = vectors / (abs(vectors).max(axis=1, keepdims=True) + TINY**0.5)
    vectors = np.where(abs(vectors) > TINY**0.25, vectors, 0)  # their squares would lose digits
    sizes = np.sqrt(block_sums(abs(vectors) ** 2, owners))
    return sizes, vectors / np.where(sizes > 0, sizes, 1.0)[:, owners]


def interpolant(Delta: Array, blocks: Blocks, omega: float) -> Matrices:
    """A real, stable system that equals Δ at s = jω, and whose blocks keep their norms at every ω.

    Each block has rank one, and every entry of its two vectors becomes an all-pass filter (Zhou,
    Doyle and Glover, 1996, in the proof of the small gain theorem).
    """
    parts = []
    for k in range(len(blocks)):
        U, sizes, Vh = np.linalg.svd(Delta[np.ix_(blocks.of_inputs == k, blocks.of_outputs == k)])
        turn = np.exp(1j * np.angle(Vh[0, 0]))  # this saves a state
        A1, B1, C1, D1 = _all_passes(Vh[0] / turn, omega)
        A2, B2, C2, D2 = _all_passes(sizes[0] * U[:, 0] * turn, omega)
        spread = np.ones((len(D2), len(D1)))  # the row's outputs add up, and drive all the column
        A = np.block([[A1, np.zeros((len(A1), len(A2)))], [B2 @ spread @ C1, A2]])
        B = np.vstack([B1, B2 @ spread @ D1])
        parts.append(Matrices(A, B, np.hstack([D2 @ spread @ C1, C2]), D2 @ spread @ D1))
    return side_by_side(parts)


def _all_passes(values: Array, omega: float) -> Matrices:
    """diag(±|value| (a − s) / (a + s)), which lags by 2 atan(ω / a)."""
    signs = np.where(values.imag > 0, -1.0, 1.0)
    lags = abs(np.angle(signs * values))
    is_real = (np.minimum(lags, np.pi - lags) < _REAL) | (values == 0)
    gains = signs * abs(values)
    poles = omega / np.tan(lags[~is_real] / 2)
    B = np.sqrt(2 * poles)[:, None] * np.eye(len(values))[~is_real]
    D = np.diag(np.where(is_real, values.real, -gains))
    return Matrices(-np.diag(poles), B, gains[:, None] * B.T, D)


def side_by_side(parts: Sequence[Matrices]) -> Matrices:
    """The systems, unconnected."""
    return Matrices(*(block_diagonal(list(each)) for each in zip(*parts, strict=True)))
