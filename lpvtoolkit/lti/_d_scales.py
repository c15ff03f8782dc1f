"""Rational D scales that bring σ̄(D N D⁻¹) below a level at given frequencies.

They are candidates: what they achieve is proved afterwards, so nothing here needs trust. Each scale
is a gain times sections (s² + 2ζ₁ω₁s + ω₁²) / (s² + 2ζ₂ω₂s + ω₂²). With positive coefficients it is
stable, and so is its inverse.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from lpvtoolkit.lti._mu import Blocks, balancing_scales, block_sums, largest_gains
from lpvtoolkit.numerics._arrays import TINY, Array, Matrices

_MOST_SECTIONS = 3  # each adds four states for every channel
_DAMPINGS = (0.05, 20.0)  # a sharper section could hide a peak between the frequencies
_WIDEST = 1e4  # by which a gain may move from its start
_SHARPNESS = (30.0, 600.0)  # of the smooth maximum: the first finds the way, the second the peak
_STEPS = 40  # of the descent, at each sharpness


def fit_scales(
    N: Array, omega: Array, blocks: Blocks, level: float, band: tuple[float, float]
) -> tuple[list[Matrices], float]:
    """A scale for each block, and the peak that they leave. N holds the responses at `omega`.

    Sections are added at the worst frequency until the peak is below `level`. Their corners stay
    within `band`, since a stiff scale makes the proof slow.
    """
    start = balancing_scales(np.sqrt(np.mean(abs(N) ** 2, axis=0)), blocks, 1e-3)
    # A row holds the logarithms of the gain, then of ω₁, ζ₁, ω₂, ζ₂ of each section.
    logs = np.log(start[:-1, None])  # the last block's scale is 1
    best = logs, np.inf
    for _ in range(1 + _MOST_SECTIONS):
        for sharpness in _SHARPNESS * (len(blocks) > 1):
            logs = _descend(logs, N, omega, blocks, level, band, sharpness)
        gains = largest_gains(blocks.scaled(N, _magnitudes(logs, omega)[0]))
        best = min(best, (logs, float(gains.max())), key=lambda each: each[1])
        if best[1] <= level or len(blocks) == 1:
            break
        section = np.log([np.clip(omega[gains.argmax()], *band), 0.7] * 2)
        logs = np.hstack([logs, np.tile(section, (len(logs), 1))])
    return [*map(_realised, np.exp(best[0])), static(1.0)], best[1]


def static(gain: float) -> Matrices:
    """A scale with no states."""
    return Matrices(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.full((1, 1), gain))


def _descend(
    logs: Array,
    N: Array,
    omega: Array,
    blocks: Blocks,
    level: float,
    band: tuple[float, float],
    sharpness: float,
) -> Array:
    best = np.inf, logs

    def cost(flat: Array) -> tuple[float, Array]:
        nonlocal best
        trial = flat.reshape(logs.shape)
        scales, slopes = _magnitudes(trial, omega)
        U, values, Vh = np.linalg.svd(blocks.scaled(N, scales))
        if values.max() < best[0]:
            best = values.max(), trial.copy()
        heights = sharpness * np.log(values[:, 0] + TINY)
        # ∂ log σ̄ / ∂ log dᵢ = |uᵢ|² − |vᵢ|², from block i of the singular vectors.
        pulls = block_sums(abs(U[:, :, 0]) ** 2, blocks.of_outputs)
        pulls -= block_sums(abs(Vh[:, 0]) ** 2, blocks.of_inputs)
        gradient = np.einsum("f,fb,fbk->bk", softmax(heights), pulls[:, :-1], slopes)
        return logsumexp(heights) / sharpness, gradient.ravel()

    def stop_at_level(_: Any) -> None:
        if best[0] <= level:
            raise StopIteration

    bounds = logs[..., None] + np.log([1 / _WIDEST, _WIDEST])
    bounds[:, 1::2] = np.log(band)
    bounds[:, 2::2] = np.log(_DAMPINGS)
    minimize(
        cost,
        logs.ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds.reshape(-1, 2),
        callback=stop_at_level,
        options={"maxfun": _STEPS, "maxcor": 30},
    )
    return best[1]


def _magnitudes(logs: Array, omega: Array) -> tuple[Array, Array]:
    """|d(jω)| as (frequencies, blocks), and the slopes of its logarithm in the `logs`."""
    corners, dampings = np.exp(logs[:, 1::2]), np.exp(logs[:, 2::2])
    signs = (-1.0) ** np.arange(corners.shape[1])  # numerators and denominators take turns
    real = corners**2 - omega[:, None, None] ** 2
    imaginary = 2 * dampings * corners * omega[:, None, None]
    squares = real**2 + imaginary**2
    slopes = np.ones((len(omega), *logs.shape))
    slopes[..., 1::2] = signs * (2 * real * corners**2 + imaginary**2) / squares
    slopes[..., 2::2] = signs * imaginary**2 / squares
    magnitudes = np.exp(logs[:, 0] + np.log(squares) @ signs / 2)
    return np.hstack([magnitudes, np.ones((len(omega), 1))]), slopes


def _realised(row: Array) -> Matrices:
    A, B, C, D = static(row[0])
    for zero, zero_damping, pole, damping in row[1:].reshape(-1, 4):
        a = pole * np.array([[0, 1], [-1, -2 * damping]])
        b = np.array([[0], [pole]])
        c = np.array([[(zero / pole) ** 2 - 1, 2 * (zero_damping * zero / pole - damping)]])
        A = np.block([[A, np.zeros((len(A), 2))], [b @ C, a]])
        B = np.vstack([B, b @ D])
        C = np.hstack([C, c])
    return Matrices(A, B, C, D)
