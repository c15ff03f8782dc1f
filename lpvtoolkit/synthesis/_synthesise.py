"""The steps that every synthesis takes: scale, solve the LMIs, back off, build, and prove."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lpvtoolkit.analysis._basis import basis_functions
from lpvtoolkit.errors import InfeasibleError, LPVValueError, SolverError, warn
from lpvtoolkit.grids._axes import sampling_axes
from lpvtoolkit.numerics._runtime import counting_steps, quietly, threads_for
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._attempts import Attempts
from lpvtoolkit.synthesis._design import Design, make_design
from lpvtoolkit.synthesis._frozen import (
    FrozenDesign,
    evenly_scaled,
    frozen_design,
    with_slower_gains,
)
from lpvtoolkit.synthesis._lmis import SynthesisLMIs
from lpvtoolkit.synthesis._loop_proof import ProvedLoop
from lpvtoolkit.synthesis._plant import (
    SAMPLES,
    check_detectable,
    check_stabilisable,
    fastest_pole,
    partition,
)
from lpvtoolkit.synthesis._problem import Options, Problem
from lpvtoolkit.system._preconditions import deviations

_ACCURACY = 2e-4  # an optimum is printed with four digits
_DEGREES = (1, 2, 4, 8)  # tried in turn where no basis is given
_FAR = 1.25  # a γ above the frozen optimum by this factor calls for a richer basis, or a reason
_STILL_FALLING = 0.97  # a richer basis that leaves more of γ ends the search
_TOO_FAST = 100  # times the plant's fastest pole; such a controller is hard to sample


def synthesise(problem: Problem, basis: BasisSpec | None, options: Options) -> Design:
    """The design, after a warning for each of its faults."""
    network = problem.generalised
    with counting_steps("Synthesis"), threads_for(network.whole.nstates), quietly():
        _check(problem, options)
        try:
            frozen = _frozen_design(problem, options)  # scale
            lmis, basis = _optimum(frozen, basis, options)  # solve
            attempts = Attempts(frozen, lmis, options)
            proved = attempts.best()  # back off, build and prove
            cost = _what_costs(frozen, lmis, proved, options)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise SolverError(
                "Rounding broke the synthesis down. Scale the signals to similar sizes, use less "
                "extreme weights, or raise backoff."
            ) from error
        for fault in _faults(lmis, proved, options):
            warn(fault)
        used = basis if isinstance(basis, int) else f"{lmis.functions.values.shape[1]} functions"
        return make_design(
            attempts,
            proved,
            optimum=lmis.scaled.gamma,
            frozen_optimum=min(frozen.optimum, lmis.scaled.gamma),
            basis=used,
            attempts=tuple(attempts.log),
            cost=cost,
        )


def _check(problem: Problem, options: Options) -> None:
    network = problem.generalised
    data = deviations(network.on_axes(sampling_axes(network.domain.axes, SAMPLES)), "Synthesis")
    if data.E and not options.rate_term:
        raise LPVValueError(
            "The plant has a rate term, which its controller inherits. Reduce the plant with "
            "rate_term=False, or leave rate_term=True here."
        )
    plant = partition(data, problem.nmeas, problem.ncon)
    if "Y" in problem.sides:
        check_stabilisable(data, plant)
    if "X" in problem.sides:
        check_detectable(data, plant)


def _frozen_design(problem: Problem, options: Options) -> FrozenDesign:
    """The formulas divide by D₁₂ and D₂₁, so a singular one is regularised."""
    scaled = evenly_scaled(problem)
    slack = 1 + min(options.backoff - 1, 0.1) / 2
    data, plant = scaled.on(sampling_axes(problem.generalised.domain.axes, SAMPLES))
    sides = {"X": plant, "Y": plant.dual()}
    singular = "".join(name for name in problem.sides if sides[name].has_clean_measurement())
    if not singular:
        return frozen_design(scaled, slack)
    own = fastest_pole(data) or float(abs(plant.A).max()) or 1.0
    speeds = np.unique((own * np.array([10.0, 100.0, 1000.0])).clip(max=options.max_pole or np.inf))
    design = frozen_design(with_slower_gains(scaled, speeds[0], singular), slack)
    for speed in speeds[1:]:
        faster = frozen_design(with_slower_gains(scaled, speed, singular), slack)
        if slack * faster.optimum > design.optimum:
            break
        design = faster
    return design


def _optimum(
    frozen: FrozenDesign, basis: BasisSpec | None, options: Options
) -> tuple[SynthesisLMIs, BasisSpec]:
    """The LMIs, scaled to their least γ on the grid; and their basis."""
    problem = frozen.scaled.problem
    data = problem.generalised.whole
    best: tuple[SynthesisLMIs, BasisSpec] | None = None
    failure = None
    for each in _DEGREES if basis is None else [basis]:
        lmis = SynthesisLMIs(frozen.scaled, basis_functions(data, each), options.solver)
        if problem.is_constant:  # its optimum is the frozen one, and it needs no basis
            return replace(lmis, functions=basis_functions(data, 0)), 0
        if (best or failure) and (lmis.is_large or lmis.functions.values.shape[1] == 1):
            break
        try:
            lmis = lmis.minimise(
                lmis.own_axes if each == 1 or basis is not None else lmis.dense_axes, _ACCURACY
            )
        except InfeasibleError as error:
            failure = error
            continue
        if best and lmis.scaled.gamma > _STILL_FALLING * best[0].scaled.gamma:
            break
        best = lmis, each
        if lmis.scaled.gamma <= _FAR * frozen.optimum:
            break
    if best is None:
        raise InfeasibleError(
            f"The synthesis is infeasible over the grid ({data.domain.summary()}): {failure}. Each "
            "frozen plant can be stabilised, but no Lyapunov function in this basis serves "
            "them all. Try a richer basis, rate bounds or smaller ones (with_rate), or a "
            "narrower range."
        )
    return best


def _what_costs(
    frozen: FrozenDesign, lmis: SynthesisLMIs, proved: ProvedLoop, options: Options
) -> str:
    """The main reason why γ is far above the frozen optimum, if it is."""
    optimum = lmis.scaled.gamma
    if proved.gamma <= _FAR * options.backoff * frozen.optimum:
        return ""
    if proved.gamma / (options.backoff * optimum) > optimum / frozen.optimum:
        if options.max_pole:
            return "the pole limit: raise max_pole"
        return (
            "the plant between its grid points: refine its grid"
            if options.rate_term
            else "the lack of a rate term"
        )
    plant = lmis.scaled.problem.plant
    could_vary = len(plant.domain.unbounded) < len(plant.domain.grids)
    if could_vary and lmis.functions.values.shape[1] == 1:
        return "the basis: try a richer one"
    if plant.domain.unbounded:
        return f"the rates: {plant.domain.unbounded[0]} has no bound (with_rate)"
    still = replace(lmis, rate_share=0.0)
    with suppress(InfeasibleError):
        without_rates = still.minimise(lmis.dense_axes, 100 * _ACCURACY).scaled.gamma
        if without_rates / frozen.optimum > optimum / without_rates:
            return "the basis: try a richer one"
    return "the rates: lower their bounds if you can (with_rate)"


def _faults(lmis: SynthesisLMIs, proved: ProvedLoop, options: Options) -> list[str]:
    scaled = lmis.scaled
    gamma = proved.gamma
    faults = []
    for sizes, what in (
        (scaled.effort, "control is free of cost (D12"),
        (scaled.noise, "measurement is free of noise (D21"),
    ):
        if sizes is not None:
            faults.append(
                f"Some {what} is singular), so the design was regularised with a further weight of "
                f"up to {sizes.max():.2g} there. γ is proved for the plant as it was given. Add a "
                "weight of your own to choose the trade-off."
            )
    if proved.loop.caveat:
        faults.append(proved.loop.caveat)
    elif not proved.is_stable:
        faults.append(
            f"The loop is not proved stable in motion, and γ = {gamma:.4g} is only "
            f"{proved.scope.words}. Try a larger backoff, a richer basis, or a finer grid of "
            "the plant."
        )
    elif proved.scope is not Scope.MOTION:
        faults.append(
            f"γ = {gamma:.4g} is {proved.scope.words}, and in motion only at the plant's grid "
            "points. The loop is stable in motion. "
            + (
                "A finer grid of the plant may help."
                if options.refine
                else "Pass refine=True for a larger γ that holds in motion everywhere."
            )
        )
    is_plain = options.rate_term and options.max_pole is None and not options.refine
    if is_plain and gamma > (1 + 5 * _ACCURACY) * options.backoff * scaled.gamma:
        faults.append(
            f"γ = {gamma:.4g} is more than {options.backoff:g} times the optimum on the plant's "
            f"grid, {scaled.gamma:.4g}: it is what could be proved between the grid points too. A "
            "finer grid of the plant, or a larger backoff, brings the two together."
        )
    network = scaled.problem.generalised
    fastest = fastest_pole(proved.loop.dynamics)
    own = fastest_pole(network.on_axes(network.domain.axes))
    if options.max_pole is None and fastest > _TOO_FAST * own > 0:
        faults.append(
            f"The design has poles up to {fastest:.2g} rad/s, over {_TOO_FAST} times as fast as "
            f"the plant's and the weights' ({own:.2g}). Pass max_pole= to limit them."
        )
    return faults
