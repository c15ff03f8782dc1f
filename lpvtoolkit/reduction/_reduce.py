"""Reduction in one call: prepare, propose, measure, choose, report."""

from functools import partial
from typing import Any

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.lmi._solve import check_solver
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.parameters._checks import (
    optional_shift,
    positive_number,
    whole_number,
)
from lpvtoolkit.parameters._function_basis import BasisSpec, evaluate_basis
from lpvtoolkit.reduction._choose import Choice, Selector
from lpvtoolkit.reduction._groups import is_auto_basis
from lpvtoolkit.reduction._options import Goal, Options, checked_band, checked_weights, working_on
from lpvtoolkit.reduction._order import smallest_order
from lpvtoolkit.reduction._prepare import PreparedModel
from lpvtoolkit.reduction._report import noting_frozen_order, report
from lpvtoolkit.reduction._result import Reduction
from lpvtoolkit.reduction.methods import METHODS
from lpvtoolkit.reduction.sparse._reduce import SparseReducer, signals_of
from lpvtoolkit.system._preconditions import with_states
from lpvtoolkit.system._sparse import SparseLPV, sparse_data_of
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV


def reduce(
    system: GridLPV | SparseLPV,
    order: int | None = None,
    *,
    tol: float | None = None,
    method: str = "auto",
    shift: float | None = None,
    match_dc: bool = False,
    band: tuple[float, float] | None = None,
    scale: Any = None,
    weights: tuple[Any, Any] | None = None,
    rate_term: bool = True,
    basis: BasisSpec | None = None,
    max_size: int | None = None,
    solver: str | None = None,
    n_jobs: int | None = None,
) -> Reduction:
    """Reduce a gridded model to few states, and measure how good the result is.

    Parameters
    ----------
    system : GridLPV or SparseLPV
        A model in continuous or discrete time, stable or not, with any number of parameters.
        A sparse one is projected first, and the stated gaps include the error of that.
    order : int, optional
        The number of states. If fewer give a smaller ν-gap, the others get only as much weight as
        keeps that gap, and a note says so. With `tol`, the most that may be used.
    tol : float, optional
        Find the smallest order whose ν-gap, over all frequencies, is at most this. If only the
        full order meets it, the model is returned as it is, with a note.
    method : {"auto", "coprime", "projection", "constant", "balanced", "modal", "hankel"}, optional
        "auto" measures those that suit the model and returns the best. It leaves out "hankel",
        which comes nearest to the lower bound but changes D; where it gains nothing, the result is
        that of "auto", and says so. "balanced" and "modal" are for continuous time.
    shift : float, optional
        Measure the ν-gap of G(s + shift), in rad/s, so that weak integrators and undamped modes can
        be dropped. 0 asks for the exact ν-gap. By default it is 0 unless the model has poles on the
        axis that would decide the gap. The result states it, as ``gap.shift``.
    match_dc : bool, optional
        Residualise the dropped states, which keeps the frozen DC gain at the grid points.
    band : (float, float), optional
        Favour these frequencies, in rad/s. The model is never worse in them than without this.
    scale : "auto", pair or dict, optional
        The typical sizes of the signals, as ``(inputs, outputs)`` or under those keys. Each is a
        number, a vector, or a dictionary by signal name. The error is minimised for the signals
        divided by them, and `tol` refers to those. "auto" evens out the channels' peak gains.
    weights : (Wo, Wi), optional
        Keep Wo G Wi close. They are `w2` and `w1` of `ncfsyn`: LTI or LPV systems, arrays, numbers
        or None, and a SISO one acts on every channel. The result is a reduced G, and `tol` refers
        to its ``weighted_gap``.
    rate_term : bool, optional
        False returns a model without a rate term. The moving error shows what that costs.
    basis : int or list, optional
        For the Gramians of "balanced" and "modal", as in `LPVBalancer`. By default "auto".
    max_size : int, optional
        The most states in a cluster of "modal". By default only those that matter are limited.
    solver : str, optional
        For the LMIs of "balanced" and "modal". See `LPVBalancer`.
    n_jobs : int, optional
        Workers for the grid points and clusters, or -1 for all cores. `joblib.parallel_config`
        chooses the back end. Without either, large models use up to four threads.

    Returns
    -------
    Reduction
        With ``.model`` and ``.gap``. Print it for the whole account.

    Warns
    -----
    LPVWarning
        If the error in motion exceeds 0.3, a hidden unstable mode was removed, the units make the
        ν-gap meaningless, the states look inconsistent between grid points, a parameter has no
        rate bound, or the dropped states carry much of the response to the offsets.

    Notes
    -----
    **Choice.** States that are hidden over the whole grid go first. "auto" estimates the quick
    methods on a few frozen models, and measures those that could win; it tries the LMI methods up
    to 10 states. It ranks by the ν-gap, or by a quarter of the moving error if that is larger. The
    search for `tol` bisects, and then tries the orders that it skipped, for a bounded effort.
    Methods with a moving error below 0.3 come first there. With `order` too, a miss is an error.
    The more work the models have taken, the more a further one must be able to gain.

    **Large models.** Above 120 states, no grid is refined and no candidate is tried to gain less
    than 0.005, unless `tol` asks for that. Above 50, the frozen models of the check may lack the
    states with Hankel singular values below 1e-7.

    **Weights** may have integrators, and exclude `band`. An LPV weight must cover the model's
    range, and have no other parameter. The LMI methods are only measured with them. With `match_dc`
    the rate term is an approximation.

    **The default shift** is 0 unless a pole lies on the axis or crosses it. Otherwise models are
    compared at the power of ten below 1/300 of the slowest pole that is no integrator; where a pole
    crosses, at up to 1/20 of the least decay rate. The result is measured again at smaller powers
    of ten, and at 0. The least that raises its gap by under a tenth, within `tol`, is stated.

    Where a zero crosses the shifted axis beside integrators, the gap has a narrow spike. Grid
    points are added there, and that mode is corrected. If that fails and five times the shift gives
    a much better model, that shift is taken, with a note.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> result = lpv.reduce(lpv.examples.benchmark(nstates=20, points=11), tol=0.05)
    >>> result.model.nstates < 20, float(result.gap) <= 0.05
    (True, True)
    """
    sparse = sparse_data_of(system)
    data = signals_of(sparse) if sparse else with_states(unwrap(system), "Reduction")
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
        method=method,
        shift=optional_shift(shift),
        scale=scale,
        weights=checked_weights(weights, data),
        band=checked_band(band, data.period),
        match_dc=bool(match_dc),
        rate_term=bool(rate_term),
        basis=basis,
        max_size=None if max_size is None else whole_number(max_size, "max_size", 1),
        solver=check_solver(solver),
        n_jobs=n_jobs,
    )
    _check_method_options(data, options)
    if sparse:
        return SparseReducer(sparse, options, _reduce_dense).reduce(order, tol)
    return _reduce_dense(data, options, order, tol)


def _reduce_dense(
    data: ModelData, options: Options, order: int | None, tol: float | None
) -> Reduction:
    with working_on(data, options):
        model = PreparedModel(data, options)
        for caveat in model.caveats:
            warn(caveat)
        selector = Selector(model)
        if tol is None:
            return _at_order(selector, order or 0)
        return _result(selector, *smallest_order(selector, float(tol), order))


def _check_method_options(data: ModelData, options: Options) -> None:
    """Refuse an argument that the method would ignore, or that "auto" would take for a failure."""
    for name in ("basis", "max_size"):
        takers = [key for key, method in METHODS.items() if name in method.takes]
        if getattr(options, name) is not None and options.method not in ("auto", *takers):
            raise LPVValueError(
                f"The method {options.method!r} takes no {name}. Leave it out, or choose "
                f"method={' or '.join(map(repr, takers))}."
            )
    if options.band and options.weights:
        raise LPVValueError("Give band= or weights=, not both. A weight can favour a band.")
    if options.basis is not None and not is_auto_basis(options.basis):
        evaluate_basis(data.domain, options.basis)


def _at_order(selector: Selector, order: int) -> Reduction:
    model = selector.model
    with working_on(model.original, model.options):
        least, where = model.least_order
        if order < least:
            raise LPVValueError(
                f"The order {order} is below the {least} states that are preserved: the "
                f"integrators and unstable poles{where}. Ask for at least {least}."
            )
        choice = selector.choose(Goal(order))
        assert choice is not None  # only a tolerance can be missed
        return _result(selector, Goal(order), choice)


def _result(selector: Selector, goal: Goal, choice: Choice) -> Reduction:
    if selector.model.options.band:
        choice = selector.favouring_band(choice, goal)
    choice = noting_frozen_order(selector, choice, goal.tol)
    redo = partial(_at_order, selector)
    if selector.model.weights:
        choice = selector.without_weights(choice, goal.order)
        return report(selector.unweighted, choice, goal.order, redo, selector.model.options.weights)
    return report(selector, choice, goal.order, redo)
