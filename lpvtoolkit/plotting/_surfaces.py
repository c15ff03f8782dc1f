"""Tables over the parameters: curves for one parameter, and maps for more."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.plotting._canvas import finish, make_axes, plain

_MOST_ROWS = 4
_MOST_IN_LEGEND = 12


def plot_tables(
    axes: Sequence[Array],
    labels: Sequence[str],
    tables: Mapping[str, Array],
    levels: Mapping[str, tuple[str, float]],
    ax: Any,
) -> Any:
    """Each table has the grid axes first. `levels` holds a named bound for some of them.

    Further parameters than two are held at their middle point, or for a table with a bound at its
    worst.
    """
    shown = [k for k, axis in enumerate(axes) if len(axis) > 1][:2] or [0]
    others = tuple(k for k in range(len(axes)) if k not in shown)
    middle = tuple(slice(None) if k in shown else len(x) // 2 for k, x in enumerate(axes))
    held = [k for k in others if len(axes[k]) > 1]
    tables = {
        name: np.fmax.reduce(table, others) if name in levels else table[middle]
        for name, table in tables.items()
    }
    if len(shown) == 2:
        tables = {key: v for name, table in tables.items() for key, v in _entries(name, table, 2)}
    panels = _panels(ax, len(tables))
    for panel, (name, table) in zip(panels.flat, tables.items(), strict=False):
        if len(shown) == 1:
            _curves(panel, axes[shown[0]], name, table, levels.get(name))
        else:
            _map(panel, [axes[k] for k in shown], name, table, levels.get(name))
            panel.set_ylabel(plain(labels[shown[1]]))
        panel.set_xlabel(plain(labels[shown[0]]))
        if held:
            worst = "worst over " + ", ".join(labels[k] for k in held)
            at = ", ".join(f"{labels[k]} = {axes[k][len(axes[k]) // 2]:g}" for k in held)
            panel.set_title(plain(worst if name in levels else at), fontsize="small", loc="right")
    return finish(panels)


def _panels(ax: Any, count: int) -> Array:
    columns = 1 if ax is not None else math.ceil(count / _MOST_ROWS)
    panels = make_axes(ax, math.ceil(count / columns), columns)
    for spare in panels.ravel()[count:]:
        spare.set_visible(False)
    return panels


def _entries(name: str, table: Array, grid_axes: int) -> list[tuple[str, Array]]:
    return [
        (name + (str(list(index)) if index else ""), table[(..., *index)])
        for index in np.ndindex(table.shape[grid_axes:])
    ]


def _curves(panel: Any, x: Array, name: str, table: Array, level: tuple[str, float] | None) -> None:
    entries = _entries(name, table, 1)
    for label, values in entries:
        panel.plot(x, values, ".-", label=plain(label) if len(entries) > 1 else None)
    if level:
        panel.axhline(level[1], color="0.3", linestyle="--", label=f"{level[0]} = {level[1]:.4g}")
        panel.set_ylim(0, 1.1 * level[1] or None)
    if level or 1 < len(entries) <= _MOST_IN_LEGEND:
        panel.legend(fontsize="small")
    panel.set_ylabel(plain(name))


def _map(
    panel: Any, axes: list[Array], name: str, table: Array, level: tuple[str, float] | None
) -> None:
    panel.grid(False)
    mesh = panel.pcolormesh(*axes, table.T, shading="gouraud", vmax=level[1] if level else None)
    bound = f" ({level[0]} = {level[1]:.4g})" if level else ""
    panel.figure.colorbar(mesh, ax=panel, label=plain(name) + bound)
