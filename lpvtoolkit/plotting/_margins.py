"""Pictures of stability margins."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.plotting._canvas import finish, make_axes, plain

_HIGHEST_GAIN = 40.0  # dB; a margin that is larger, or infinite, is drawn here


def draw_margins(
    labels: Sequence[str], points: Array, decibels: Array, degrees: Array, ax: Any
) -> Any:
    """Both margins over each labelled parameter, at their least over the others."""
    axes = make_axes(ax, 2, len(labels), sharex="col", sharey="row")
    rows = (decibels.clip(max=_HIGHEST_GAIN), "Gain margin [dB]"), (degrees, "Phase margin [°]")
    worst = degrees.argmin()
    for k, (column, label, positions) in enumerate(zip(axes.T, labels, points.T, strict=True)):
        shown, owners = np.unique(positions, return_inverse=True)
        # A value tells a worst case only if its points span the other parameters' ranges.
        others = np.delete(points, k, axis=1)
        spans = [np.ptp(others[owners == each], axis=0) for each in range(len(shown))]
        is_full = np.isclose(spans, np.ptp(others, axis=0), atol=0).all(axis=1)
        for panel, (values, name) in zip(column, rows, strict=True):
            least = np.full(len(shown), np.inf)
            np.minimum.at(least, owners, values)
            panel.plot(shown[is_full], least[is_full])
            panel.plot(positions[worst], values[worst], "o", color="C3", clip_on=False)
            if not least.all():
                unstable = shown[least == 0]
                panel.plot(unstable, 0 * unstable, "x", color="C3", clip_on=False, label="unstable")
                panel.legend()
            panel.set_ylim(0, 1.08 * values.max() or 1.0)
            panel.set_ylabel(name)
        column[-1].set_xlabel(plain(label))
    if (decibels > _HIGHEST_GAIN).any():
        axes[0, 0].set_ylabel(f"Gain margin [dB], up to {_HIGHEST_GAIN:g}")
    axes[0, 0].set_title(f"Disk margins: ±{decibels[worst]:.3g} dB, ±{degrees[worst]:.3g}°")
    return finish(axes)
