"""From discrete to continuous time: the inverse of sampling.

Each method samples as A_d − I = H A and B_d = H B, for a matrix H of its own, the hold. Solving
those for A and B keeps an integrator exact, which the logarithm of A_d alone would not.
"""

import warnings
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import shortest_path

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._offsets import motion_of
from lpvtoolkit.numerics._arrays import Array, Matrices, apply
from lpvtoolkit.numerics._precision import BACKWARD_ERROR, NEGLIGIBLE, SCATTER
from lpvtoolkit.operations._losses import warn_if_motion_blurs
from lpvtoolkit.operations._wiring import warn_if_interpolation_fails


def to_continuous(data: ModelData, method: str, prewarp: float | None) -> ModelData:
    """The continuous model that `sample` turns into this one."""
    step = _step(data, method, prewarp)
    if not data.nstates:
        return replace(data, dt=0)
    scales = state_scales(data.A, data.B, data.C)
    even = data.scaled_states(scales)
    _check_poles(even, method)

    def invert(system: Matrices) -> tuple[Matrices, Array]:
        A, B, C, D = system
        identity = np.eye(data.nstates)
        release: Array
        if method == "zoh":
            release = _inverse_of_zero_order_hold(A) / step
        else:
            release = np.linalg.inv((identity + A) * step / 2)
            C = C @ release * step
            D = D - C @ B / 2
        return Matrices(release @ (A - identity), release @ B, C, D), release

    (A, B, C, D), release = invert(Matrices(even.A, even.B, even.C, even.D))
    offsets = even.offsets
    if offsets:
        # The constant forcing and that of each rate are inputs like the others.
        motion = motion_of(offsets, data.domain)
        motion = {name: apply(release, each) * data.period for name, each in motion.items()}
        y = offsets.y if method == "zoh" else offsets.y - apply(C, offsets.dx) / 2
        offsets = replace(offsets, dx=apply(release, offsets.dx), y=y, motion=None)
        own = motion_of(offsets, data.domain)
        # That of x₀ itself is exact within each cell, where a stored one is interpolated.
        if any(abs(motion[k] - own[k]).max() > NEGLIGIBLE * abs(own[k]).max() for k in own):
            offsets = replace(offsets, motion=motion)
    result = replace(even, A=A, B=B, C=C, D=D, dt=0, offsets=offsets).scaled_states(1 / scales)
    warn_if_motion_blurs(data, result)
    warn_if_interpolation_fails(
        result, lambda points: rescale(invert(even.frozen(points))[0], 1 / scales)
    )
    return result


def _step(data: ModelData, method: str, prewarp: float | None) -> float:
    """The sample time, or what takes its place in a prewarped bilinear map."""
    if not data.is_discrete:
        raise LPVValueError("The model is already continuous. Use it as it is.")
    if data.dt is True:
        raise LPVValueError(
            "The sample time is unspecified (dt=True), so the continuous poles have no scale. "
            "Give it with lpv.ss(G, dt=…)."
        )
    if method not in ("zoh", "bilinear", "tustin"):
        raise LPVValueError(f"method is {method!r}. Choose 'zoh' or 'bilinear'.")
    if prewarp is None:
        return data.period
    if method == "zoh" or prewarp * data.period >= np.pi:
        raise LPVValueError(
            "prewarp_frequency needs method='bilinear', and must be below Nyquist's."
        )
    return float(2 * np.tan(prewarp * data.period / 2) / prewarp)


def _check_poles(data: ModelData, method: str) -> None:
    A = data.flat.A
    at_minus_one = _has_pole_at(A, -1.0)
    no_logarithm = _has_no_logarithm(A)
    if method == "zoh":
        fails, poles = no_logarithm, "at 0 or on the negative real axis"
        other = None if at_minus_one.any() else "bilinear"
    else:
        fails, poles = at_minus_one, "at −1"
        other = None  # −1 has no logarithm either
    if fails.any():
        remedy = (
            f"Use method={other!r}, which matches the response well below Nyquist's frequency."
            if other
            else "Remove that mode with remove_states or lpv.reduce, or stay in discrete time."
        )
        raise LPVValueError(
            f"A pole lies {poles}{data.domain.at_point(fails.argmax())}, which no continuous model "
            f"gives by the method {method!r}. {remedy}"
        )


def _has_pole_at(A: Array, pole: float) -> Array:
    """By singular values, since rounding scatters the eigenvalues of a chain of delays."""
    sizes = np.linalg.svd(A - pole * np.eye(A.shape[-1]), compute_uv=False)
    return np.asarray(sizes[..., -1] <= BACKWARD_ERROR * np.maximum(sizes[..., 0], abs(pole)))


def _has_no_logarithm(A: Array) -> Array:
    poles = np.linalg.eigvals(A)
    is_negative = (poles.real < 0) & (abs(poles.imag) <= SCATTER * abs(poles))
    return np.asarray(is_negative.any(axis=-1) | _has_pole_at(A, 0.0))


def _inverse_of_zero_order_hold(A: Array) -> Array:
    """H⁻¹ for a step of 1, from log [[A, I], [0, I]] = [[log A, H⁻¹], [0, 0]]."""
    if _has_no_logarithm(A).any():
        raise np.linalg.LinAlgError("there is no real logarithm")
    n = A.shape[-1]
    stack = A.reshape(-1, n, n)
    identity = np.eye(n)
    with warnings.catch_warnings(action="ignore"):  # of a small pole, which is no fault here
        logarithms = [
            scipy.linalg.logm(np.block([[each, identity], [0 * identity, identity]]))
            for each in stack
        ]
    # Rounding must not couple states that no path in A joins.
    is_joined = np.isfinite(shortest_path(stack.any(axis=0), unweighted=True))
    return np.asarray(np.real(logarithms)[:, :n, n:] * is_joined).reshape(A.shape)
