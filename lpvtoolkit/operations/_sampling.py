"""From continuous to discrete time."""

from dataclasses import replace

import numpy as np
import scipy.signal

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.lti._scaling import rescale, state_scales
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._offsets import motion_of
from lpvtoolkit.numerics._arrays import Array, Matrices, flatten_grid
from lpvtoolkit.operations._losses import warn_if_motion_blurs
from lpvtoolkit.operations._wiring import check_regular, warn_if_interpolation_fails

_METHODS = ("zoh", "foh", "bilinear", "tustin", "euler", "backward_diff", "gbt")
_IMPLICIT_SHARES = {"bilinear": 0.5, "tustin": 0.5, "backward_diff": 1.0}  # the alpha of "gbt"


def sample(
    data: ModelData, period: float, method: str, alpha: float | None, prewarp: float | None
) -> ModelData:
    """Discretise each frozen model: the parameters are taken as constant during one step."""
    if data.is_discrete:
        raise LPVValueError("The model is already discrete. Call to_continuous() first.")
    if method not in _METHODS or (method == "gbt") != (alpha is not None):
        raise LPVValueError(f"Choose a method among {_METHODS}, and give alpha with 'gbt' only.")
    step = period
    if prewarp is not None:
        if (method not in ("bilinear", "tustin") and alpha != 0.5) or prewarp * period >= np.pi:
            raise LPVValueError(
                "prewarp_frequency needs method='bilinear', and must be below Nyquist's."
            )
        step = 2 * np.tan(prewarp * period / 2) / prewarp
    if data.E:
        warn(
            "A discrete-time model has no rate term, so it is dropped: the result holds for slow "
            "motion. Reduce with rate_term=False for a model that needs none."
        )
    scales = state_scales(data.A, data.B, data.C)

    def discretise(system: Matrices) -> Matrices:
        if not data.nstates:
            return system
        each = zip(*rescale(system, scales), strict=True)
        sampled = [scipy.signal.cont2discrete(s, step, method, alpha)[:4] for s in each]
        return rescale(Matrices(*map(np.array, zip(*sampled, strict=True))), 1 / scales)

    _check_invertible(data, step * (alpha or _IMPLICIT_SHARES.get(method, 0.0)), method)

    def on_grid(stack: Array) -> Array:
        return stack.reshape(data.domain.shape + stack.shape[1:])

    with np.errstate(over="ignore", invalid="ignore"):
        sampled = discretise(data.flat)
    _check_finite(data, sampled.A)
    A, B, C, D = map(on_grid, sampled)
    result = replace(data, A=A, B=B, C=C, D=D, E={}, dt=period)
    if data.offsets:
        # The constant forcing and that of each rate are inputs like the others.
        motion = motion_of(data.offsets, data.domain)
        forcing = flatten_grid(np.stack([data.offsets.dx, *motion.values()], axis=-1))
        flat = data.flat
        _, held, _, direct = map(
            on_grid, discretise(Matrices(flat.A, forcing, flat.C, 0 * flat.C @ forcing))
        )
        motion = {name: held[..., k + 1] / period for k, name in enumerate(motion)}
        offsets = replace(
            data.offsets, dx=held[..., 0], y=data.offsets.y + direct[..., 0], motion=motion
        )
        result = replace(result, offsets=offsets)
        warn_if_motion_blurs(data, result)
    warn_if_interpolation_fails(result, lambda points: discretise(data.frozen(points)))
    return result


def _check_invertible(data: ModelData, implicit_step: float, method: str) -> None:
    """An implicit method inverts I − α Ts A, and so sends the pole 1 / (α Ts) to infinity."""
    if not implicit_step:
        return
    check_regular(
        data.domain,
        np.eye(data.nstates) - implicit_step * data.flat.A,
        f"The method {method!r} sends the pole at {1 / implicit_step:g} rad/s to infinity",
        "Choose a shorter sample time, or method='zoh'.",
        unit=1.0,
    )


def _check_finite(data: ModelData, A: Array) -> None:
    overflows = ~np.isfinite(A).all(axis=(1, 2))
    if overflows.any():
        where = data.domain.at_point(overflows.argmax())
        raise LPVValueError(
            f"An unstable mode overflows within one step{where}. Choose a shorter sample time."
        )
