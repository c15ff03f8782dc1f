"""`tf` and `augw`, as python-control has them."""

from types import EllipsisType
from typing import Any

import control
import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model._build import checked_timebase, relabelled
from lpvtoolkit.model._data import Timebase
from lpvtoolkit.model._labels import Names, default_labels, joined_labels
from lpvtoolkit.model._network import Wiring
from lpvtoolkit.operations import _wiring
from lpvtoolkit.operations._entries import of_entries
from lpvtoolkit.operations._formula import Formula
from lpvtoolkit.operations._networks import constant_gain
from lpvtoolkit.parameters._domain import Domain, common_domain
from lpvtoolkit.parameters._expression import Grids, PGrid, PMatrix, as_expression
from lpvtoolkit.system._arithmetic import from_term
from lpvtoolkit.system._preconditions import fitted_weight
from lpvtoolkit.system._stored import operand_data
from lpvtoolkit.system._system import GridLPV, ss


def tf(
    num: Any,
    den: Any = None,
    dt: Timebase | EllipsisType = ...,
    *,
    grids: Grids | None = None,
    inputs: Names = None,
    outputs: Names = None,
    name: str | None = None,
) -> Any:
    """Build a model from polynomials whose coefficients are expressions of the parameters.

    The result is a `GridLPV` in observer form, without the factors that cancel over the whole
    range. An improper one serves only for further arithmetic.

    Parameters
    ----------
    num, den : array_like or PMatrix
        The coefficients, highest power first. For a MIMO system, ``num[i][j]`` leads from input j
        to output i, and one `den` may serve every entry. `num` alone may be a system or a gain,
        which is converted, or "s" or "z", which gives python-control's variable.
    dt : float, optional
        The sample time, or 0 for continuous time. As in python-control, a gain suits either.
    grids : PGrid or tuple of PGrid, optional
        Parameters to put first, whether or not the coefficients use them.
    inputs, outputs, name : optional
        As for `GridLPV.from_arrays`.

    Notes
    -----
    With ``s = control.tf("s")``, or ``z``, parameters and models may stand on either side of ``+``,
    ``-``, ``*`` and ``/``, and be raised to whole powers. While ρ varies the place of a gain
    matters, so each expression has one realisation:

    - A quotient of polynomials is in observer form, with every coefficient before an integrator. So
      ``kp + ki / s`` is ẋ = kᵢ e, u = x + kₚ e.
    - A product of proper systems is their series connection, the right one first. A cancelled pole
      stays if it is not stable, or shows while ρ varies.
    - Elsewhere, a factor that cancels over the whole range goes, and a pole that two terms share
      has one state. A MIMO result loses the states whose direction is the same at every point.
    - ``G / (s + 1)`` puts the lag after G, or before it if that takes fewer states. ``G * s``
      differentiates with ρ frozen, and drops G's offsets with a warning.

    So that ``s / rho`` can work, importing lpvtoolkit makes ``TransferFunction``'s ``/`` defer to
    our types.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> k = lpv.PGrid("k", [1, 2])
    >>> lpv.tf([k], [1, 2 * k]).at(1.5).poles()
    array([-3.+0.j])
    """
    if isinstance(num, str):
        period = den if dt is ... else dt
        if num not in ("s", "z") or (period is not None and bool(period) != (num == "z")):
            raise LPVValueError('The variable is tf("s"), or tf("z", dt=…) in discrete time.')
        return control.tf([1, 0], [1], checked_timebase(period or (num == "z" or 0)))
    if den is None:
        return ss(num, dt=dt, grids=grids, inputs=inputs, outputs=outputs, name=name)
    tops, bottoms = _polynomials(num, "num"), _polynomials(den, "den")
    if len(bottoms) == len(bottoms[0]) == 1:
        bottoms = [bottoms[0] * len(row) for row in tops]
    if {len(row) for row in tops + bottoms} != {len(tops[0])} or len(tops) != len(bottoms):
        raise LPVValueError(
            "num and den differ in their numbers of outputs or inputs. Give each a row for each "
            "output, with a polynomial for each input."
        )
    listed = [polynomial for row in tops + bottoms for polynomial in row]
    first = Domain() if grids is None else Domain.of(grids)
    domain = common_domain([first, *(Domain(each.grids) for each in listed)])
    if not domain.grids:
        raise LPVValueError("Nothing here depends on a parameter. Use control.tf, or give grids=.")
    if dt is ...:
        dt = 0 if any(each.shape not in ((), (1,)) for each in listed) else None
    entries = [
        list(map(Formula.of_coefficients, *rows)) for rows in zip(tops, bottoms, strict=True)
    ]
    result = from_term(of_entries(entries, domain, checked_timebase(dt)), GridLPV)
    if (inputs, outputs, name) != (None, None, None):
        result._adopt(relabelled(operand_data(result), inputs, outputs, None), name)
    return result


def _depth(value: Any) -> int:
    if isinstance(value, PGrid | PMatrix):
        return len(as_expression(value).shape)
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return 1 + max(map(_depth, value), default=0)
    return 0


def _items(value: Any) -> list[Any]:
    if isinstance(value, PMatrix) and value.shape:
        return [value[k] for k in range(value.shape[0])]
    return list(value) if _depth(value) else [value]


def _polynomials(given: Any, what: str) -> list[list[PMatrix]]:
    """By output and input."""
    depth = _depth(given)
    rows = [[given]] if depth < 2 else [_items(row) for row in _items(given)]
    polynomials = [[as_expression(entry) for entry in row] for row in rows]
    shapes = [entry.shape for row in polynomials for entry in row]
    if depth not in (0, 1, 3) or (0,) in shapes:
        raise LPVValueError(
            f"{what} must be a list of coefficients or, for a MIMO system, rows of such lists. "
            "Coefficients in a table need their grid: lpv.PMatrix(grids, table)."
        )
    return polynomials


def augw(g: Any, w1: Any = None, w2: Any = None, w3: Any = None) -> GridLPV:
    """The generalised plant of mixed sensitivity, with the signals and states of `control.augw`.

    ::

        z1 = w1 (w − g u)
        z2 = w2 u
        z3 = w3 g u
        v  = w − g u

    The inputs are (w, u) and the outputs (z1, z2, z3, v), so ``P.lft(K)`` is
    ``[w1 S; w2 K S; w3 T]``.

    Parameters
    ----------
    g : GridLPV or system
        The plant. It or a weight must depend on a parameter.
    w1, w2, w3 : system, array or number, optional
        Weights on the error, the control and the output. A SISO weight acts on every channel. One
        that is left out has no output.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0)
    >>> lpv.augw(G, ct.tf([0.5, 1], [1, 0.01]), 0.1).shape
    (3, 2)
    """
    plant = operand_data(g)
    p, m = plant.shape
    given = {"w1": (w1, p), "w2": (w2, m), "w3": (w3, p)}
    parts = {
        name: fitted_weight(w, plant, name, inputs=size)
        for name, (w, size) in given.items()
        if w is not None
    }
    parts |= {"v": constant_gain(np.eye(p)), "g": plant}
    domain = common_domain([part.domain for part in (plant, *parts.values())])
    if not domain.grids:
        raise LPVValueError("No operand depends on a parameter. Use control.augw.")
    count = sum(part.shape[0] for part in parts.values())
    out, y, w, u = np.split(np.eye(count + p + m), [count - p, count, count + p])
    sources = {"w1": w - y, "w2": u, "w3": y, "v": w - y, "g": u}
    loop, into = np.hsplit(np.vstack([sources[name] for name in parts]), [count])
    inputs = joined_labels("input", default_labels("input", p) + plant.inputs)
    outputs = default_labels("output", count - p)
    wiring = Wiring(loop, into, out[:, :count])
    return GridLPV._of(_wiring.connect(list(parts.values()), wiring, inputs, outputs).on(domain))
