"""Closing a scheduled controller around a nonlinear plant."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import control
import numpy as np
import scipy.signal

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.grids._axes import merge_axes, subdivide
from lpvtoolkit.implementation._antiwindup import antiwindup_gain
from lpvtoolkit.implementation._loop_equations import LoopEquations
from lpvtoolkit.implementation._nonlinear_loop import NonlinearLoop
from lpvtoolkit.implementation._schedule import read_schedule
from lpvtoolkit.implementation._tables import checked_limits
from lpvtoolkit.implementation._velocity import velocity_form
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._network import Wiring, close_wires
from lpvtoolkit.numerics._arrays import Array, Matrices, block_diagonal
from lpvtoolkit.numerics._precision import SINGLE_PRECISION
from lpvtoolkit.operations._algebra import negate, select
from lpvtoolkit.parameters._domain import check_range
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.system._stored import operand_data, unwrap
from lpvtoolkit.system._system import GridLPV

_APART = 30.0  # the factor by which an integrator is slower than the loop, and anti-windup faster
_FAR = 0.5  # of a pole's distance from the boundary; moved further, it is another loop


def close_loop(
    plant: Any,
    controller: Any,
    model: GridLPV,
    schedule: Mapping[str, Any] | None = None,
    *,
    form: str = "trim",
    limits: Any = None,
    params: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> Any:
    """Close a scheduled controller around a nonlinear plant, with its trims, signs and schedule.

    ::

        r ──→○──→ K(ρ) ──→○──→ limits ──→ plant ──┬──→ y
           − ↑            ↑ u₀(ρ)                 │
             └────────────────────────────────────┘

    Parameters
    ----------
    plant : control.NonlinearIOSystem
        The parameters' values are also put in its ``params``, as by `GridLPV.from_nonlinear`.
    controller : GridLPV, LTI system, array or Design
        A model acts on the error r − y. A design gets the sign that its synthesis assumed. With a
        sampled controller the loop is discrete, and a continuous plant is integrated over each
        sample. For a rate term, ρ̇ is taken from a lag as fast as the loop's fastest pole.
    model : GridLPV
        From `GridLPV.from_nonlinear`, for its trims. If the loop has only some of the plant's
        signals, select those: ``G[outputs, inputs]``.
    schedule : dict, optional
        For each parameter the name of an output, a state or a reference, or a function of those by
        name. Outside its range a parameter is clamped.
    form : {"trim", "velocity"}, optional
        "trim" is u = u₀(ρ) + K(ρ)(r − y). "velocity" splits K into K₀(s) + R / s, and puts the
        integrators last: u = K₀(ρ) e + ∫ R(ρ) e dt. That needs no u₀, and has no hidden coupling.
    limits : (low, high), optional
        Of the plant's inputs, as for `Runtime`. The controller does not wind up.
    params : dict, optional
        Further parameters of the plant, as they were given to `GridLPV.from_nonlinear`.
    name : str, optional
        The loop's name.

    Returns
    -------
    control.NonlinearIOSystem
        All its signals are absolute. Its inputs are a reference for each output (``"level_ref"``),
        any parameter that `schedule` leaves out, and any input of the plant that is not driven. Its
        outputs are the plant's outputs, and then its inputs. ``loop.trim(h=2)`` gives the state and
        the inputs of an equilibrium. ``loop.linearized`` is the true linearisation at each trim, as
        a `GridLPV`; at a kink of the table u₀ it takes the mean slope.

    Warns
    -----
    LPVWarning
        Of hidden coupling, if that linearisation is unstable or far from the designed loop.

    Examples
    --------
    >>> import control as ct, numpy as np, lpvtoolkit as lpv
    >>> tank = ct.nlsys(lambda t, x, u, p: u - x**0.5, None, states=1, inputs=1, outputs="level")
    >>> h = lpv.PGrid("h", [1, 2, 3, 4])
    >>> G = lpv.GridLPV.from_nonlinear(h, tank, lambda h: ([h], [h**0.5]))
    >>> loop = lpv.close_loop(tank, lpv.ss(0, 1 / h, 1, 2), G, {"h": "level"}, form="velocity")
    >>> x0, r0 = loop.trim(h=2)
    >>> ct.input_output_response(loop, np.linspace(0, 60), 3, x0).outputs[:, -1].round(2)
    array([3.  , 1.73])
    """
    if form not in ("trim", "velocity"):
        raise LPVValueError(f"form is {form!r}. Choose 'trim' or 'velocity'.")
    whole = _checked_model(plant, model)
    K = _on_error(controller, whole)
    G, free = _driven_part(plant, whole, K)
    K = _fitted(K, G)
    designed = _frozen_poles(G, K)
    speeds = abs(np.log(designed[designed != 0]) / K.period if K.is_discrete else designed)
    typical = float(np.median(speeds[speeds > 0])) if speeds.any() else 1.0

    feedforward = G.trim.u
    at_trim = np.zeros((*G.domain.shape, K.nstates))
    if form == "velocity":
        K, integrates = _in_velocity_form(K, typical / _APART)
        held = feedforward[..., integrates]
        at_trim = np.concatenate(
            [np.zeros((*G.domain.shape, K.nstates - held.shape[-1])), held], axis=-1
        )
        feedforward = feedforward * ~integrates
        designed = _frozen_poles(G, K)

    measured = np.array([plant.output_labels.index(label) for label in G.outputs])
    driven = np.array([plant.input_labels.index(label) for label in G.inputs])
    signals = [*plant.output_labels, *plant.state_labels, *(f"{label}_ref" for label in G.outputs)]
    sources = read_schedule(schedule, G.domain.names, signals)
    own = abs(np.linalg.eigvals(G.flat.A)).max(initial=0.0)
    fastest = float(own if K.is_discrete else max(own, speeds.max(initial=0.0)))
    equations = LoopEquations(plant, G, K, sources, measured, driven, feedforward, fastest)
    if (bounds := checked_limits(limits, len(driven))) is not None:
        gain = antiwindup_gain(K, None if K.is_discrete else min(_APART * typical, fastest))
        equations = replace(equations, limits=bounds, antiwindup=gain)
    settings = {**plant.params, **(params or {})}
    _check_trims(equations, free, settings)
    loop = NonlinearLoop(equations, at_trim, free, settings, name)
    _check_coupling(unwrap(loop.linearized), designed, form)
    return loop


def _checked_model(plant: Any, model: Any) -> ModelData:
    if not isinstance(plant, control.NonlinearIOSystem) or plant.nstates is None:
        raise LPVValueError(
            f"The plant is a {type(plant).__name__}. Give a control.NonlinearIOSystem with its "
            "sizes, in close_loop(plant, controller, model)."
        )
    data = unwrap(model)
    is_ours = set(data.inputs) <= set(plant.input_labels) and set(data.outputs) <= set(
        plant.output_labels
    )
    if data.offsets is None or list(data.states) != plant.state_labels or not is_ours:
        raise LPVValueError(
            "The model does not hold this plant's trims, states and signals. Give the one from "
            "GridLPV.from_nonlinear(grids, plant, trim), before any reduction or scaling."
        )
    return data


def _on_error(controller: Any, model: ModelData) -> ModelData:
    """The controller, for the input r − y."""
    if not isinstance(controller, Design):
        return operand_data(controller, model.domain)
    K = unwrap(controller.controller)
    seen = controller._proved.loop.plant
    if seen is None:
        raise LPVValueError("This design is an estimator, which closes no loop. Give a controller.")
    if (
        controller._shaping is not None
        or seen.shape != model.shape
        or seen.is_discrete != model.is_discrete
    ):
        return K
    # The synthesis closed a positive loop around `seen`, which is −G if it measured the error.
    point = {
        name: axis[len(axis) // 2]
        for name, axis in zip(model.domain.names, model.domain.axes, strict=True)
    }
    systems = []
    for data in (seen, model):
        grids = data.domain.grids
        at = [np.clip(point.get(grid.name, 0.0), *grid.values[[0, -1]]) for grid in grids]
        systems.append(control.ss(*(M[0] for M in data.frozen(np.array([at])))))
    poles = systems[1].poles() - model.centre
    s = model.centre + np.exp(1j) * np.r_[abs(poles[poles != 0]), 1.0]
    first, second = (each(s, squeeze=False) for each in systems)
    agreement = np.sign((first.conj() * second).real.sum(axis=(0, 1))).sum()
    return negate(K) if agreement > 0 else K


def _driven_part(plant: Any, model: ModelData, K: ModelData) -> tuple[ModelData, Array]:
    """The model of the inputs that the controller drives, and the trims of the plant's others."""
    is_named = set(K.outputs) <= set(model.inputs)
    driven = (
        [model.inputs.index(label) for label in K.outputs] if is_named else range(model.shape[1])
    )
    if K.shape != (len(driven), model.shape[0]):
        raise LPVValueError(
            f"The controller has {K.shape[1]} inputs and {K.shape[0]} outputs, but the model "
            f"has the outputs {list(model.outputs)} and the inputs {list(model.inputs)}. Select "
            "those of the loop, as in G[outputs, inputs]."
        )
    G = select(model, np.arange(model.shape[0]), np.array(driven))
    others = [label for label in plant.input_labels if label not in G.inputs]
    picks = np.reshape(
        [np.equal(model.inputs, label) for label in others], (len(others), model.shape[1])
    )
    return G, model.trim.u @ picks.T


def _fitted(K: ModelData, G: ModelData) -> ModelData:
    """With the model's parameters, on the points of both."""
    if K.offsets:
        raise LPVValueError(
            "The controller has offsets, but the loop takes the trims from the model. Give the "
            "controller as it was designed."
        )
    if unknown := [name for name in K.domain.names if name not in G.domain.names]:
        raise LPVValueError(
            f"The controller depends on {unknown}, but the model's parameters are "
            f"{G.domain.names}. Fix the others (fix), or linearise over them too."
        )
    if K.dt is True and not G.is_discrete:
        raise LPVValueError(
            "The controller has no sample time. Give it one, as design.sample does."
        )
    if G.is_discrete and K.nstates and K.period != G.period and K.dt is not True:
        raise LPVValueError(
            f"The plant has the sample time {G.dt}, and the controller {K.dt}. Sample the "
            f"controller to match: design.sample({G.dt})."
        )
    axes = list(G.domain.axes)
    for grid in K.domain.grids:
        k = G.domain.position(grid.name)
        try:
            check_range(grid, axes[k][[0, -1]])
        except LPVValueError:
            raise LPVValueError(
                f"The controller covers less of {grid.name} than the model. Narrow the model with "
                "regrid, or design for its whole range."
            ) from None
        axes[k] = merge_axes(axes[k], np.unique(grid.values.clip(*axes[k][[0, -1]])))
    return replace(K.on(G.domain.with_axes(axes)), dt=G.dt if G.is_discrete else K.dt or 0)


def _in_velocity_form(K: ModelData, slow: float) -> tuple[ModelData, Array]:
    """The two parts are no linear functions of K's matrices, so they are taken on a finer grid."""
    parts = 4 if len(K.domain.grids) == 1 else 2
    try:
        return velocity_form(
            K.on_axes([subdivide(axis, parts) for axis in K.domain.axes]), slow * (K.period or 1.0)
        )
    except np.linalg.LinAlgError:
        raise LPVValueError(
            "The controller's integrators cannot be split off: it has a double integrator, or more "
            "slow poles than outputs. Use form='trim', and schedule on the reference."
        ) from None


def _frozen_poles(G: ModelData, K: ModelData) -> Array:
    """Of the designed loop at each of the model's points, where ρ is an outside signal."""
    plant = G.flat
    if K.is_discrete and not G.is_discrete:
        held = [scipy.signal.cont2discrete(each, K.period)[:4] for each in zip(*plant, strict=True)]
        plant = Matrices(*map(np.array, zip(*held, strict=True)))
    whole = Matrices(*map(block_diagonal, zip(plant, K.frozen(G.domain.points), strict=True)))
    p, m = G.shape
    loop = np.block([[np.zeros((m, p)), np.eye(m)], [-np.eye(p), np.zeros((p, m))]])
    try:
        return np.linalg.eigvals(close_wires(whole, Wiring(loop, loop[:, :0], loop[:0])).A).astype(
            complex
        )
    except np.linalg.LinAlgError:
        raise LPVValueError(
            "The loop is ill-posed: I + D_K D is singular. Check the controller's sign."
        ) from None


def _check_trims(equations: LoopEquations, free: Array, params: Mapping[str, Any]) -> None:
    """That the model's trims are this plant's, and within the limits."""
    G = equations.model
    domain = G.domain
    trim = G.trim
    u = np.zeros((domain.size, equations.plant.ninputs))
    u[:, equations.driven] = trim.u.reshape(domain.size, -1)
    u[:, equations.free] = free.reshape(domain.size, len(equations.free))
    x, dx = (each.reshape(domain.size, -1) for each in (trim.x, trim.dx))
    for k, point in enumerate(domain.points):
        found = np.ravel(
            equations.plant.dynamics(0.0, x[k], u[k], {**params, **domain.named(point)})
        )
        sizes = abs(G.flat.A[k]) @ abs(x[k]) + abs(G.flat.B[k]) @ abs(u[k, equations.driven])
        if (abs(found - G.centre * x[k] - dx[k]) > SINGLE_PRECISION * (1 + sizes)).any():
            warn(
                f"At {domain.describe(point)} the model's trim is none of this plant. Pass the "
                "params= that from_nonlinear had, and a model with every input whose trim is not 0."
            )
            break
    if equations.limits is not None:
        is_outside = (u[:, equations.driven].clip(*equations.limits) != u[:, equations.driven]).any(
            axis=1
        )
        if is_outside.any():
            warn(
                f"The trim input at {domain.describe(domain.points[is_outside.argmax()])} is "
                "outside the limits, so the loop cannot rest there. The limits are absolute, "
                "and include the trim."
            )


def _check_coupling(loop: ModelData, designed: Array, form: str) -> None:
    """Compare the poles of the true linearisation with those that were designed."""
    true = np.linalg.eigvals(loop.flat.A)
    if not true.size:
        return

    def decays(poles: Array) -> Array:
        return np.asarray(1 - abs(poles) if loop.is_discrete else -poles.real)

    noise = SINGLE_PRECISION * abs(designed - loop.centre).max(axis=1, keepdims=True)
    if (is_unstable := (decays(designed) < -noise).any(axis=1)).any():
        warn(
            "The designed loop is unstable at "
            f"{loop.domain.describe(loop.domain.points[is_unstable.argmax()])}. The controller "
            "acts on r − y, so negate one that is for a positive loop."
        )
        return
    distances = (
        abs(true[:, :, None] - designed[:, None, :])
        / np.maximum(decays(designed), noise)[:, None, :]
    )
    moved = distances.min(axis=2).max(axis=1)
    growth = (-decays(true) - noise).max(axis=1)
    if growth.max() <= 0 and moved.max() <= _FAR:
        return
    k = int(growth.argmax() if growth.max() > 0 else moved.argmax())
    pole = true[
        k, decays(true[k]).argmin() if growth.max() > 0 else distances[k].min(axis=1).argmax()
    ]
    nearest = designed[k, abs(designed[k] - pole).argmin()]
    remedies = "Schedule on the reference or on an outside signal"
    if form == "trim":
        remedies += ", or pass form='velocity' for a controller with integral action"
    warn(
        "There is hidden coupling: at the trim for "
        f"{loop.domain.describe(loop.domain.points[k])} the nonlinear loop is "
        f"{'unstable' if growth.max() > 0 else 'far from the designed one'}, with a pole at "
        f"{pole:.3g} for the designed {nearest:.3g}. The design took ρ for an outside signal, "
        f"but here the loop moves it, and u₀(ρ) feeds that back. {remedies}."
    )
