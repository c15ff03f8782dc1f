"""The units of the inputs and outputs, on which the ν-gap depends."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.grids._axes import spread
from lpvtoolkit.lti._contour import Contour, needs_mirror
from lpvtoolkit.lti._frequency import modal_responses
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._frozen_models import FrozenModels
from lpvtoolkit.model._labels import Labels, find_labels
from lpvtoolkit.model._weights import Weights
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.parameters._checks import real_array

_TINY_GAIN = 0.03  # below this, even the zero model meets the usual tolerances
_HUGE_GAIN = 1e3  # above this, a wrong sign is a chordal distance of only 0.002
_FAR_APART = 1e3  # the weaker channel is then either tiny or beside a huge one
_DEAD = 1e-14  # a channel's gain, beside the largest, that is rounding
_POINTS = 7  # gains are wanted only to within a factor
_SWEEPS = 200  # of Sinkhorn's iteration, which is slow where the gains are nearly triangular


def peak_gains(data: ModelData, frozen: FrozenModels | None = None) -> Array:
    """The largest gain of each channel, over a few points and the frequencies of the poles."""
    points = data.domain.points[spread(data.domain.axes, _POINTS)]
    if frozen is None or (data.is_discrete and frozen.contour.shift):
        mirrored = data.is_discrete and needs_mirror(np.linalg.eigvals(data.frozen(points).A))
        frozen = FrozenModels(data, data.domain, Contour(period=data.period, mirrored=mirrored))
    responses = [each.shifted(-frozen.contour.shift) for each in frozen.at_all(points)]
    gains = [abs(modal_responses(each)).max(axis=0) for each in responses]
    return np.asarray(np.max(gains, axis=0))


def read_scales(data: ModelData, scale: Any) -> tuple[Array, Array]:
    """The typical sizes of the inputs and of the outputs."""
    if isinstance(scale, str) and scale == "auto":
        return _equilibrate(peak_gains(data))
    if isinstance(scale, Mapping) and set(scale) <= {"inputs", "outputs"}:
        scale = (scale.get("inputs", 1), scale.get("outputs", 1))
    if not isinstance(scale, list | tuple) or len(scale) != 2:
        raise LPVValueError(
            "scale must be 'auto', a pair (input scales, output scales), or a dictionary with the "
            "keys 'inputs' and 'outputs'."
        )
    return _scales("input", data.inputs, scale[0]), _scales("output", data.outputs, scale[1])


def scales_of_weights(weights: Weights) -> tuple[Array, Array]:
    """The sizes that the weights give the signals, in which rounding is told from signal."""
    inputs = peak_gains(weights.before).max(axis=1)
    outputs = peak_gains(weights.after).max(axis=0)
    return np.where(inputs > 0, inputs, 1.0), 1 / np.where(outputs > 0, outputs, 1.0)


def _scales(kind: str, labels: Labels, given: Any) -> Array:
    scales = np.ones(len(labels))
    for chosen, value in given.items() if isinstance(given, Mapping) else [(slice(None), given)]:
        indices = find_labels(kind, labels, chosen)
        values = real_array(value, f"The {kind} scales")
        if values.shape not in ((), indices.shape) or (values <= 0).any():
            raise LPVValueError(
                f"Give one positive scale for each of the {len(indices)} {kind}s: its typical size."
            )
        scales[indices] = values
    return scales


def _equilibrate(gains: Array) -> tuple[Array, Array]:
    """Scales that give every row and every column the same size, with the largest gain near one.

    A signal with no gain at all keeps its unit.
    """
    squares = gains**2
    inputs = np.ones(gains.shape[1])
    outputs = np.ones(gains.shape[0])
    rows = squares.any(axis=1)
    columns = squares.any(axis=0)
    if not rows.any():
        return inputs, outputs
    for _ in range(_SWEEPS):
        outputs[rows] = (squares @ inputs)[rows]
        inputs[columns] = rows.sum() / columns.sum() / (1 / outputs @ squares)[columns]
    inputs = np.sqrt(inputs)
    outputs = np.sqrt(outputs)
    return inputs, outputs * np.where(
        rows, np.linalg.norm(gains * inputs / outputs[:, None], 2) / 2, 1.0
    )


def units_warning(gains: Array, is_scaled: bool) -> str | None:
    """Why these gains make the ν-gap say little, if they do."""
    largest = gains.max(initial=0.0)
    fault = None
    if 0 < largest < _TINY_GAIN:
        fault = f"All gains are tiny (at most {largest:.2g}), so any model has a small ν-gap"
    elif largest > _HUGE_GAIN:
        fault = f"Some gains are huge ({largest:.2g}), so the ν-gap hardly sees errors in them"
    for kind, sizes in (("inputs", gains.max(axis=0)), ("outputs", gains.max(axis=1))):
        sizes = sizes[sizes > _DEAD * largest]
        if sizes.size and largest > _FAR_APART * sizes.min():
            decades = np.log10(largest / sizes.min())
            fault = f"The {kind} are {decades:.0f} decades apart, so the ν-gap misses the weak ones"
    remedy = (
        "Check `scale`."
        if is_scaled
        else "Pass scale='auto', or scale=(input sizes, output sizes)."
    )
    return fault and f"{fault}. {remedy}"
