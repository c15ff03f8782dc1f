"""Reduction in one call."""

from typing import Any

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.lmi._solve import check_solver
from lpvtoolkit.model._checks import numeric_array, positive_number, whole_number
from lpvtoolkit.model._preconditions import continuous_data, with_states
from lpvtoolkit.model._system import GridLPV
from lpvtoolkit.numerics._local import Band
from lpvtoolkit.numerics._parallel import workers
from lpvtoolkit.numerics._runtime import threads_for
from lpvtoolkit.reduction._context import Options
from lpvtoolkit.reduction._result import Reduction
from lpvtoolkit.reduction._search import METHODS
from lpvtoolkit.reduction._session import Session


def reduce(
    system: GridLPV,
    order: int | None = None,
    *,
    tol: float | None = None,
    method: str = "auto",
    match_dc: bool = False,
    band: tuple[float, float] | None = None,
    scale: Any = None,
    rate_term: bool = True,
    solver: str | None = None,
    n_jobs: int | None = None,
) -> Reduction:
    """Reduce a gridded model to few states, and measure how good the result is.

    Parameters
    ----------
    system : GridLPV
        A continuous-time model, stable or not, with any number of parameters.
    order : int, optional
        The number of states. With `tol`, the most that may be used.
    tol : float, optional
        Find the smallest order whose ν-gap, over all frequencies, is at most this.
    method : {"auto", "coprime", "projection", "constant", "balanced", "modal"}, optional
        "auto" measures those that suit the model and returns the best.
    match_dc : bool, optional
        Residualise the dropped states, which keeps the frozen DC gain at the grid points.
    band : (float, float), optional
        Favour these frequencies, in rad/s.
    scale : "auto", pair or dict, optional
        The typical sizes of the signals, as ``(inputs, outputs)`` or under those keys. Each is a
        number, a vector, or a dictionary by signal name. The error is minimised for the signals
        divided by them, and `tol` refers to those. "auto" evens out the channels' peak gains.
    rate_term : bool, optional
        False returns a model without a rate term. The moving error shows what that costs.
    solver : str, optional
        For the LMIs of "balanced" and "modal". See `LPVBalancer`.
    n_jobs : int, optional
        Workers for the grid points and clusters, or -1 for all cores. By default it follows
        `joblib.parallel_config`, which also chooses the back end. Small jobs stay serial.

    Returns
    -------
    Reduction
        With ``.model`` and ``.gap``. Print it for the whole account.

    Warns
    -----
    LPVWarning
        If the units make the ν-gap meaningless, the states look inconsistent between grid
        points, or a parameter has no rate bound.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> result = lpv.reduce(lpv.examples.benchmark(nstates=20, points=11), tol=0.05)
    >>> result.model.nstates < 20, float(result.gap) <= 0.05
    (True, True)
    """
    data = with_states(continuous_data(system, "Reduction"), "Reduction")
    if order is None and tol is None:
        raise LPVValueError("Give order= for a number of states, or tol= for a ν-gap.")
    order = None if order is None else whole_number(order, "order")
    if tol is not None and positive_number(tol, "tol") >= 1:
        raise LPVValueError(
            f"tol is {tol}, but no ν-gap exceeds 1. Give a smaller one, such as 0.05."
        )
    if not isinstance(method, str) or method not in ("auto", *METHODS):
        raise LPVValueError(f"There is no method {method!r}. Choose auto, {', '.join(METHODS)}.")
    options = Options(
        bool(match_dc), _checked_band(band), bool(rate_term), check_solver(solver), n_jobs
    )
    with threads_for(data.nstates), workers(n_jobs):
        session = Session(data, method, options, scale)
        return session.at_order(order or 0) if tol is None else session.to_tolerance(tol, order)


def _checked_band(band: Any) -> Band | None:
    if band is None:
        return None
    ends = numeric_array(band, "band")
    if ends.shape != (2,) or np.iscomplexobj(ends) or not 0 <= ends[0] < ends[1]:
        raise LPVValueError(f"band is {band!r}. Give (low, high) in rad/s, with 0 ≤ low < high.")
    return float(ends[0]), float(ends[1])
