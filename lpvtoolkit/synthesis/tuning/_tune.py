"""Tuning a gain-scheduled controller of a given structure."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import control
import numpy as np

from lpvtoolkit.analysis._basis import basis_functions
from lpvtoolkit.analysis._hidden import Visible, visible_plant
from lpvtoolkit.errors import InfeasibleError, LPVValueError, warn
from lpvtoolkit.lmi._solve import check_solver
from lpvtoolkit.model._build import common_timebase, from_arrays
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import NEGLIGIBLE
from lpvtoolkit.numerics._runtime import counting_steps, quietly, threads_for
from lpvtoolkit.parameters._domain import Domain, common_domain
from lpvtoolkit.parameters._expression import PGrid, PMatrix, grids_of
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._hinf import OutputFeedback
from lpvtoolkit.synthesis._other_plant import pace
from lpvtoolkit.synthesis._plant import count_of
from lpvtoolkit.synthesis.tuning._proof import Claim, TunedProver
from lpvtoolkit.synthesis.tuning._result import TunedDesign, tuned_design
from lpvtoolkit.synthesis.tuning._schedule import Gains, Schedule
from lpvtoolkit.synthesis.tuning._search import Search
from lpvtoolkit.synthesis.tuning._sites import Site, Task
from lpvtoolkit.synthesis.tuning._structure import Structure, split
from lpvtoolkit.system._preconditions import deviations
from lpvtoolkit.system._stored import operand_data, unwrap
from lpvtoolkit.system._system import GridLPV

_MOST_PROOFS = 4  # each further one follows a narrow peak that only the last proof found
_MISSED = 1.01  # such a peak, over that of the tuned points
_NARROW = "Add a grid point there with regrid(), and tune again."


def tune(
    plant: GridLPV,
    controller: Callable[..., Any],
    gains: Mapping[str, Any],
    nmeas: int,
    ncon: int,
    basis: BasisSpec | Mapping[str, BasisSpec] = 1,
    *,
    limits: Sequence[GridLPV] = (),
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    refine: bool = False,
) -> TunedDesign:
    """Tune the scheduled gains of a given controller, for the least worst frozen H∞ norm.

    The loop is ``plant.lft(K)``, as for `hinfsyn`. If the start is not stable, it is stabilised
    first. The search is local, so another start may do better. γ is then proved for the
    interpolated controller at every constant ρ, and stability in motion where that can be done.

    Parameters
    ----------
    plant : GridLPV or LTI system
        Continuous or discrete, and of any size. Its hidden modes are left out.
    controller : callable
        Takes the gains by name, as numbers and arrays, and returns a python-control system or an
        array. A transfer function is realised with its gains first and its integrators last, unless
        that would repeat an integrator. A state-space system keeps its states if its matrices
        are affine in the gains, and otherwise gets its outputs and their derivatives as states. For
        a discrete plant, a continuous controller is sampled by Tustin's method.
    gains : dict
        The starting value of each: a number, an array or a `PMatrix`.
    nmeas, ncon : int
        The numbers of measurements y and of controls u, which come last.
    basis : int, list or dict, optional
        How each gain depends on the parameters: a total polynomial degree, or a list of functions
        as for `l2_gain`. 0 gives one fixed controller. A dictionary gives a basis by the gain's
        name, and leaves the other gains constant. The result is a table of these functions on the
        plant's grid, with more points if that is too coarse for them.
    limits : list of GridLPV, optional
        Further plants with the same y and u. The frozen H∞ norm of each one's loop stays below 1.
    bounds : dict, optional
        ``(low, high)`` by the gain's name, over the whole range. Each is a number, an array or
        None. Equal bounds fix an entry.
    refine : bool, optional
        Allow the proofs ten times the work. Otherwise γ is proved between the grid points up to
        about 150 states with one parameter.

    Raises
    ------
    InfeasibleError
        If no gains are found that stabilise the loop, or that meet the limits.

    Warns
    -----
    LPVWarning
        If the result is not `is_proved`, or the search had not come to rest.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> s = ct.tf("s")
    >>> G = lpv.ss(-1, lpv.PGrid("b", [1, 2, 3], rate=0.01), 1, 0)
    >>> P = lpv.augw(G, (0.5 * s + 0.5) / (s + 0.01), 0.2)
    >>> design = lpv.tune(P, lambda kp, ki: kp + ki / s, {"kp": 1, "ki": 0.1}, 1, 1)
    >>> design.scope, design.is_proved, design.gamma < 1
    ('frozen', True, True)
    """
    plants = _checked_plants(plant, limits, nmeas, ncon)
    domain = plants[0].domain
    free = Gains(gains, bounds, domain)
    start = free.start_on(domain)[domain.size // 2]
    structure = Structure(controller, free, start, (int(ncon), int(nmeas)), plants[0].dt)
    schedule = Schedule(free, basis, domain, structure.is_affine)
    with counting_steps("Tuning"), threads_for(plants[0].nstates):
        visible = [_visible(each) for each in plants]
        task = Task([each.plant for each in visible], structure, schedule)
        problem = OutputFeedback(task.plants[0], int(nmeas), int(ncon))
        search = Search(task, problem.nmeas, problem.ncon)
        functions = basis_functions(problem.plant, 1)
        prover = TunedProver(
            problem, functions, check_solver(None), visible, schedule.domain, {}, bool(refine)
        )
        with quietly():
            prover, K, claims = _tuned(task, search, prover)
        proved = prover.with_stability(problem.connect(K), claims)
    if not proved.stability.frozen:
        raise InfeasibleError(f"The tuned loop fails in a sliver. {proved.stability} {_NARROW}")
    if not search.has_converged:
        warn(
            "The search was still making progress when it was stopped. Tune again from "
            "design.gains. If the gains grow without end, weight the control or bound them."
        )
    tables = free.named(search.values.reshape(*schedule.domain.shape, -1))
    tuned = {name: PMatrix(grids_of(schedule.domain), table) for name, table in tables.items()}
    degree = basis if isinstance(basis, int) else "given"
    return tuned_design(prover, proved, tuned, degree, tuple(search.log))


def _checked_plants(plant: Any, limits: Any, nmeas: int, ncon: int) -> list[ModelData]:
    """The objective and the limits, on one grid."""
    listed = list(limits) if isinstance(limits, list | tuple) else [limits]
    given = [plant, *([] if limits is None else listed)]
    is_lti = (control.StateSpace, control.TransferFunction)
    plants = [operand_data(each) if isinstance(each, is_lti) else unwrap(each) for each in given]
    domain = common_domain([each.domain for each in plants])
    dt = plants[0].dt
    for k, each in enumerate(plants):
        which = f"limits[{k - 1}]" if k else "the plant"
        try:
            count_of(nmeas, "nmeas", each.shape[0], "output")
            count_of(ncon, "ncon", each.shape[1], "input")
        except LPVValueError as error:
            raise LPVValueError(f"In {which}, {error}" if k else str(error)) from None
        dt = common_timebase(dt, each.dt, f" between the plant and {which}")
    for grid in plants[0].domain.grids:
        shared = domain.axes[domain.position(grid.name)]
        if np.ptp(shared) < (1 - NEGLIGIBLE) * np.ptp(grid.values):
            raise LPVValueError(
                f"A limit covers only {grid.name} in [{shared[0]:g}, {shared[-1]:g}], which is "
                "less than the plant. Give it the plant's range, with a weight that is small "
                "where it should not bind."
            )
    domain = domain if domain.grids else Domain((PGrid("rho", [0]),))
    plants = [replace(each.on(domain), dt=dt or 0) for each in plants]
    # A limit on K alone may have no states.
    return [
        deviations(each, "Tuning") if each.nstates or not k else replace(each, offsets=None)
        for k, each in enumerate(plants)
    ]


def _visible(plant: ModelData) -> Visible:
    if not plant.nstates:
        return Visible(plant, np.zeros(0, complex))
    return visible_plant(plant, pace(plant))


def _tuned(
    task: Task, search: Search, prover: TunedProver
) -> tuple[TunedProver, ModelData, list[Claim]]:
    """Search and prove in turn, until the proof finds no point that the search has missed."""
    search.run()
    for count in range(1, _MOST_PROOFS + 1):
        K = _controller(task, search.values)
        prover = replace(prover, suspects=dict(search.worst_points))
        claims = prover.claims(K)
        missed = [
            Site(k, tuple(bound.where.values()))
            for k, (bound, _) in enumerate(claims)
            if bound.lower >= (1 if k else _MISSED * search.peak)
        ]
        if count == _MOST_PROOFS or not missed:
            break
        search.mend(missed)
    for k, (bound, _) in enumerate(claims):
        if bound.lower >= (1 if k else np.inf):
            which = f"limits[{k - 1}]" if k else "The tuned loop"
            place = task.schedule.domain.describe(np.array([*bound.where.values()]))
            raise InfeasibleError(
                f"{which} still has a gain of {bound.lower:.5g} at {place}. {_NARROW}"
            )
    return prover, K, claims


def _controller(task: Task, values: Array) -> ModelData:
    domain = task.schedule.domain
    M = np.array([task.structure.exact(row) for row in values])
    stacks = split(M.reshape(*domain.shape, *M.shape[1:]), task.structure.nstates)
    return from_arrays(domain, *stacks, None, task.plants[0].dt)
