"""Interconnection as functions, with any kind of operand in any place."""

import functools
from collections.abc import Sequence
from typing import Any

import control
import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import Names, checked_labels
from lpvtoolkit.model._network import Wiring
from lpvtoolkit.operations import _algebra, _wiring
from lpvtoolkit.parameters._domain import common_domain
from lpvtoolkit.system._stored import operand_data
from lpvtoolkit.system._system import GridLPV, wrap


def _operands(systems: Sequence[Any]) -> list[ModelData]:
    parts = [operand_data(system) for system in systems]
    domain = common_domain([part.domain for part in parts])
    if not domain.grids:
        raise LPVValueError("No operand depends on a parameter. Use python-control's function.")
    return [operand_data(system, domain) for system in systems]


def feedback(
    first: Any,
    second: Any = 1,
    sign: float = -1,
    *,
    inputs: Names = None,
    outputs: Names = None,
    states: Names = None,
    name: str | None = None,
) -> GridLPV:
    """`GridLPV.feedback`, where the first system may be LTI too.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> sensitivity = lpv.feedback(1, lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0))
    >>> float(sensitivity.at(1).dcgain())
    0.5
    """
    plant, other = (wrap(part) for part in _operands([first, second]))
    return plant.feedback(other, sign, inputs=inputs, outputs=outputs, states=states, name=name)


def lft(first: Any, second: Any, nu: int = -1, ny: int = -1) -> GridLPV:
    """`GridLPV.lft`, where the first system may be LTI too.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> P = ct.ss(-1, [[1, 1]], [[1], [1]], 0)
    >>> lpv.lft(P, -lpv.PGrid("k", [1, 2])).at(2).poles()
    array([-3.+0.j])
    """
    plant, other = (wrap(part) for part in _operands([first, second]))
    return plant.lft(other, nu, ny)


def series(
    *systems: Any,
    inputs: Names = None,
    outputs: Names = None,
    states: Names = None,
    name: str | None = None,
) -> GridLPV:
    """The systems in a chain, the first at the input. The keywords name the result.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> lpv.series(ct.tf(1, [1, 1]), lpv.PGrid("k", [1, 2]), outputs="y").output_labels
    ['y']
    """
    chain = functools.reduce(lambda a, b: _algebra.multiply(b, a), _operands(systems))
    return GridLPV._of(chain, name, inputs, outputs, states)


def parallel(
    *systems: Any,
    inputs: Names = None,
    outputs: Names = None,
    states: Names = None,
    name: str | None = None,
) -> GridLPV:
    """The sum of the systems. The keywords name the result.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> float(lpv.parallel(ct.tf(1, [1, 1]), lpv.PGrid("k", [1, 2])).at(2).dcgain())
    3.0
    """
    return GridLPV._of(
        functools.reduce(_algebra.add, _operands(systems)), name, inputs, outputs, states
    )


def append(
    *systems: Any,
    inputs: Names = None,
    outputs: Names = None,
    states: Names = None,
    name: str | None = None,
) -> GridLPV:
    """The systems side by side, unconnected. The keywords name the result.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> lpv.append(ct.tf(1, [1, 1]), lpv.PGrid("k", [1, 2])).shape
    (2, 2)
    """
    return GridLPV._of(_wiring.append(_operands(systems)), name, inputs, outputs, states)


def interconnect(
    systems: Sequence[Any],
    connections: Any = None,
    inplist: Any = None,
    outlist: Any = None,
    *,
    inputs: Names = None,
    outputs: Names = None,
    states: Names = None,
    name: str | None = None,
    check_unused: bool = True,
    add_unused: bool = False,
    ignore_inputs: Any = None,
    ignore_outputs: Any = None,
) -> GridLPV:
    """Connect LPV and LTI systems by the names of their signals.

    The arguments are those of `control.interconnect`, which reads them. Without `connections`,
    each input is fed by the outputs of the same name.

    Notes
    -----
    These hold for the operators and for every other connection too.

    - Different parameters combine over the product grid. The same parameter on different points
      combines over the union of the points in the common range, with a warning if the operand with
      the most states loses part of its range. The rate bounds must agree.
    - Signal names survive. Default names are renumbered, and a repeated one gets a suffix.
    - Wires carry absolute signals; see `Offsets`.

    The result is exact at the grid points only. Products, loops, ``inv`` and ``sample`` compare it
    with the true one between them, and warn if just one of the two is stable somewhere, if their
    chordal distance is over 0.1, or if an absolute output is off by over 2 % of its size. The
    remedy is to ``regrid`` the operands first.

    That search takes at most 6,000 points, and fewer above 10 states. It ignores integrators that
    the true result has everywhere, and growth slower than 1e-7 of the fastest pole. Where both lose
    stability, it may ignore a difference in the place of under 0.1 % of the range.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0, inputs="u", outputs="y")
    >>> K = ct.tf(3, 1, inputs="e", outputs="u")
    >>> error = ct.summing_junction(["r", "-y"], "e")
    >>> lpv.interconnect([G, K, error], inputs="r", outputs="y").at(1).poles()
    array([-4.+0.j])
    """
    if not isinstance(systems, list | tuple):
        raise LPVValueError(
            "Give the systems in a list: interconnect([G, K], inputs=…, outputs=…)."
        )
    parts = _operands(systems)
    for kind, given in (("input", inputs), ("output", outputs)):
        if isinstance(given, list | tuple) and len(set(given)) < len(given):
            checked_labels(kind, given, len(given))
    # Stand-ins with the same names let python-control work out the wires, by its own rules.
    stand_ins = [
        control.nlsys(
            None,
            _no_output,
            inputs=list(p.inputs),
            outputs=list(p.outputs),
            name=getattr(s, "name", None),
        )
        for p, s in zip(parts, systems, strict=True)
    ]
    names = {
        key: value for key, value in (("inputs", inputs), ("outputs", outputs)) if value is not None
    }
    try:
        wired = control.interconnect(
            stand_ins,
            connections,
            inplist,
            outlist,
            check_unused=check_unused,
            add_unused=add_unused,
            ignore_inputs=ignore_inputs,
            ignore_outputs=ignore_outputs,
            **names,
        )
    except (ValueError, TypeError, IndexError, RuntimeError) as error:
        known = "; ".join(f"{s.name}: {s.input_labels} → {s.output_labels}" for s in stand_ins)
        raise LPVValueError(
            f"The signals cannot be connected: {error}. They are {known}."
        ) from None
    out, out_of_inputs = np.hsplit(wired.output_map, [wired.connect_map.shape[1]])
    wiring = Wiring(wired.connect_map, wired.input_map, out, out_of_inputs)
    result = _wiring.connect(parts, wiring, tuple(wired.input_labels), tuple(wired.output_labels))
    return GridLPV._of(result, name, states=states)


def _no_output(*arguments: Any) -> None:
    """The stand-ins are never simulated."""
