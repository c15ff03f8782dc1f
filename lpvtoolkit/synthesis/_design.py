"""What a synthesis returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpvtoolkit.analysis._certificate import Certificate
from lpvtoolkit.analysis._frozen_lyapunov import frozen_gains
from lpvtoolkit.analysis._margin import Feedback, HasShaping, Shaping
from lpvtoolkit.analysis._states import sample_points
from lpvtoolkit.errors import InfeasibleError, LPVValueError, printable, warn
from lpvtoolkit.numerics._runtime import counting_steps, quietly, threads_for
from lpvtoolkit.parameters._checks import positive_number, whole_number
from lpvtoolkit.proof._scope import Scope
from lpvtoolkit.synthesis._attempts import Attempts
from lpvtoolkit.synthesis._loop_proof import LoopProver, ProvedLoop
from lpvtoolkit.synthesis._sampling import METHODS, sampled_controller
from lpvtoolkit.synthesis._smaller import OrderSearch
from lpvtoolkit.synthesis._thinning import thinned
from lpvtoolkit.synthesis._verify import Verification, verify
from lpvtoolkit.system._stored import unwrap
from lpvtoolkit.system._system import GridLPV, wrap

_COSTLY = 2.0  # a rise in γ by this factor, through motion alone, deserves an explanation


@dataclass(frozen=True, eq=False, repr=False)
class DesignInfo:
    """The evidence behind a `Design`.

    Attributes
    ----------
    frozen_optimum : float
        The worst of the LTI optima on the plant's grid. No controller has a lower γ.
    optimum : float
        The least γ of the LMIs in this basis, with no limit on the poles and with a rate term. It
        is that of the plant's own grid points; `on_grid` is the same. A design may beat it if its
        proof has a richer basis.
    frozen : float
        The largest frozen gain that was seen of the loop of the interpolated plant and the
        interpolated controller.
    between : float
        The γ that is proved for that loop in motion, over the whole range; inf if none.
    certificate : Certificate
        The closed loop's Lyapunov matrix.
    basis : int or str
        The degree that was used, or the number of functions of a basis that was given as a list.
    attempts : tuple of str
        Each attempt that was made, with its outcome.
    cost : str
        What makes γ much larger than the frozen optimum, or "" if it is not.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> info = lpv.ncfsyn(lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), 1, 1, 0)).info
    >>> round(info.frozen_optimum, 2), round(info.optimum, 2), info.basis
    (2.61, 2.61, 1)
    """

    optimum: float
    frozen: float
    between: float
    certificate: Certificate
    frozen_optimum: float
    basis: int | str
    attempts: tuple[str, ...]
    cost: str

    @property
    def on_grid(self) -> float:
        """The optimum of the grid points alone, which says nothing of other points."""
        return self.optimum

    def __repr__(self) -> str:
        lines = [
            f"Frozen optimum {self.frozen_optimum:.4g}; optimum {self.optimum:.4g} with the basis "
            f"{self.basis}; largest frozen gain of the loop {self.frozen:.4g}.",
            *self.attempts,
        ]
        return printable("\n".join(lines))


@dataclass(frozen=True, eq=False, repr=False)
class Design(HasShaping):
    """A controller or estimator. It unpacks like `control.hinfsyn`: ``K, CL, gamma, info``.

    Attributes
    ----------
    controller : GridLPV
        It acts on deviations from the trim. Its grid may be finer than the plant's.
    closed_loop : GridLPV
        From the disturbances to the performance outputs, on the controller's grid.
    gamma : float
        An L2 gain (from `h2syn`, an H2 gain) of the loop of the interpolated plant and this
        controller.
    scope : str
        What γ covers: mostly "motion". With "frozen" it holds for every constant ρ, and in motion
        at the plant's grid points. With any scope but "motion" there was a warning.
    is_proved : bool
        Whether the scope is "frozen" or "motion", and the loop is also proved stable in motion over
        the whole range.
    info : DesignInfo
        The optimum and the checks.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> K, CL, gamma, info = lpv.ncfsyn(lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), 1, 1, 0))
    >>> info.optimum <= gamma <= 1.1 * info.optimum
    True
    """

    controller: GridLPV
    closed_loop: GridLPV
    gamma: float
    info: DesignInfo
    scope: Scope
    _proved: ProvedLoop = field(repr=False)
    _prover: LoopProver = field(repr=False)
    _attempts: Attempts | None = field(repr=False)  # None unless it came from LMIs

    @property
    def is_proved(self) -> bool:
        """Whether γ holds over the whole range, and the loop is proved stable in motion."""
        return self.scope.covers(Scope.FROZEN) and self._proved.is_stable

    @property
    def _shaping(self) -> Shaping | None:
        return self._proved.loop.shaping

    @property
    def _feedback(self) -> Feedback:
        loop = self._proved.loop
        problem = self._prover.problem
        return Feedback(loop.plant, loop.controller, problem.plant.shape, problem.nmeas)

    @property
    def on_grid(self) -> float:
        """The least γ of the LMIs at the plant's grid points alone, ``info.optimum``."""
        return self.info.optimum

    def sample(self, Ts: float, method: str = "tustin") -> GridLPV:
        """A discrete controller, whose frozen loops with the sampled plant are stable.

        The plant's input is held over each step. The controller's grid is refined until that holds
        between its points too. γ does not carry over, and is near only for a short sample time.
        After `thin`, points are added only where the loop would change by over a tenth, with a
        warning.

        Parameters
        ----------
        Ts : float
            The sample time.
        method : {"tustin", "zoh", "foh"}, optional
            How the controller is discretised.

        Raises
        ------
        LPVValueError
            If the sampled loop is unstable. It names a sample time that works.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), 1, 1, 0)
        >>> lpv.ncfsyn(G, rate_term=False, max_pole=50).sample(0.01).dt
        0.01
        """
        period = positive_number(Ts, "Ts")
        if method not in METHODS:
            raise LPVValueError(f"There is no method {method!r}. Choose tustin, zoh or foh.")
        controller = unwrap(self.controller)
        if controller.is_discrete:
            if controller.dt == period:
                return self.controller
            raise LPVValueError(
                f"This controller is discrete already, with dt = {controller.dt}. For another "
                "sample time, tune it on the plant with that one."
            )
        with counting_steps("Sampling"), threads_for(controller.nstates):
            loop = self._proved.loop
            return wrap(sampled_controller(controller, loop.plant, period, method, loop.is_thinned))

    def verify(self, plant: GridLPV, *, refine: bool = False) -> Verification:
        """Check this controller on another plant, mostly the full one that was reduced for it.

        Parameters
        ----------
        plant : GridLPV
            As the synthesis took it: G for `ncfsyn` and `mixsyn`, P for the others. It may have
            another grid, a narrower range, further parameters and other rate bounds, which then
            count. A discrete one gets the controller of ``sample(plant.dt)``.
        refine : bool, optional
            Allow ten times the work.

        Warns
        -----
        LPVWarning
            If the loop is unstable; or, when ``gamma`` is first used, if that is over twice γ.

        Examples
        --------
        >>> import control as ct, lpvtoolkit as lpv
        >>> G = lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), 1, 1, 0)
        >>> design = lpv.ncfsyn(G, backoff=1.2)
        >>> check = design.verify(G * ct.tf(100, [1, 100]))
        >>> bool(check.stability), check.gamma.scope, float(check.gamma) < 1.1 * design.gamma
        (True, 'motion', True)
        """
        return verify(self._prover, self._proved, self.gamma, unwrap(plant), bool(refine))

    def reduce(self, order: int | None = None, *, gamma: float | None = None) -> "Design":
        """A design with a smaller controller, whose γ is proved afresh.

        The states that carry the least from the disturbances to the performance outputs are
        dropped. The proof is of the same kind as this design's, and `max_pole` still holds. The
        controller may gain a feedthrough. It has a rate term only if that lowers γ.

        Parameters
        ----------
        order : int, optional
            The number of states of ``controller``. The weights of `ncfsyn` count, and are kept.
        gamma : float, optional
            In place of `order`: the largest γ to accept. The least order that is found to meet it
            is taken, which may be this design's own.

        Raises
        ------
        InfeasibleError
            If no controller of that order is found to stabilise the loop; it names the least order
            that did. Or if none meets `gamma`.
        LPVValueError
            For an estimator, whose states are those of its plant.

        Warns
        -----
        LPVWarning
            If at that `order` the proof in motion is weaker than this design's, or doubles γ.

        Examples
        --------
        >>> import control as ct, lpvtoolkit as lpv
        >>> G = lpv.ss(lpv.PGrid("a", [-1, 1], rate=1), 1, 1, 0) * ct.tf(50, [1, 50])
        >>> design = lpv.ncfsyn(G, backoff=1.2)
        >>> smaller = design.reduce(order=1)
        >>> smaller.controller.nstates, smaller.is_proved, smaller.gamma < 1.1 * design.gamma
        (1, True, True)
        """
        if (order is None) == (gamma is None):
            raise LPVValueError("Give either order, the number of states, or gamma, the largest γ.")
        if self._proved.loop.plant is None:
            raise LPVValueError(
                "Only a feedback controller from a synthesis can be reduced. An estimator's states "
                "are those of its plant: reduce the plant, and design for that."
            )
        with counting_steps("Smaller controller"), threads_for(self.closed_loop.nstates), quietly():
            if order is None:
                return self._within(positive_number(gamma, "gamma"))
            return self._with_order(whole_number(order, "order"))

    def thin(
        self, points: int | Mapping[str, int] | None = None, *, gamma: float | None = None
    ) -> "Design":
        """A design whose controller keeps fewer of its grid points, and whose γ is proved afresh.

        Its tables are smaller in proportion. The ends of the range are always kept, and by an
        estimator all its plant's points. Call it after `reduce`, which may add points. `max_pole`
        still holds.

        Parameters
        ----------
        points : int or dict, optional
            The most points of the whole grid, or of each parameter by name.
        gamma : float, optional
            In place of `points`: the largest γ to accept. The smallest grid that is found to meet
            it is taken, which may be this design's own.

        Raises
        ------
        InfeasibleError
            If the loop is not proved stable on so few points, or no grid meets `gamma`.

        Warns
        -----
        LPVWarning
            If on so few `points` the proof is weaker than this design's, or γ doubles.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> G = lpv.ss(lpv.PGrid("a", [-1, -0.5, 0, 0.5, 1], rate=1), 1, 1, 0)
        >>> design = lpv.ncfsyn(G, backoff=1.2)
        >>> thin = design.thin(gamma=1.05 * design.gamma)
        >>> len(thin.controller.grids[0]), thin.is_proved
        (2, True)
        """
        with counting_steps("Fewer points"), threads_for(self.closed_loop.nstates), quietly():
            max_pole = self._attempts.options.max_pole if self._attempts else None
            proved = thinned(self._prover, self._proved, points, gamma, max_pole)
            return self if proved is self._proved else self._with(proved)

    def _with_order(self, order: int) -> "Design":
        nstates = self.controller.nstates
        if order > nstates:
            raise LPVValueError(f"order is {order}, but the controller has only {nstates} states.")
        if order == nstates:
            return self
        smaller = self._with(self._order_search().with_order(order))
        if not smaller.scope.covers(self.scope):
            warn(
                f"The new γ is {smaller.scope.words}, though the old one holds in motion. Keep "
                "more states for that proof."
            )
        if smaller.gamma > _COSTLY * max(self.gamma, smaller.info.frozen):
            warn(
                f"γ = {smaller.gamma:.4g} is the price of motion: frozen, the smaller controller "
                f"reaches {smaller.info.frozen:.4g}. That is common where it cancels slow poles of "
                "the plant, as with mixsyn. Try another order, ncfsyn, or a reduced plant."
            )
        return smaller

    def _within(self, gamma: float) -> "Design":
        nstates = self.controller.nstates
        if nstates and (found := self._order_search().within(gamma)):
            return self._with(found)
        if self.gamma > gamma:
            raise InfeasibleError(
                f"No controller was found with γ ≤ {gamma:g}. This design has {self.gamma:.6g}, "
                f"with {nstates} states. Allow that much or more."
            )
        return self

    def _order_search(self) -> OrderSearch:
        if self._attempts is None:
            raise LPVValueError(
                f"A tuned controller has the {self.controller.nstates} states of its structure, "
                "and dropping some would lose its gains and limits. Tune a simpler structure "
                "instead."
            )
        return OrderSearch(self._attempts, self._proved)

    def _with(self, proved: ProvedLoop) -> "Design":
        """For the same problem, with another controller."""
        info = self.info
        record = {
            "optimum": info.optimum,
            "frozen_optimum": info.frozen_optimum,
            "basis": info.basis,
        }
        assert self._attempts is not None
        return make_design(self._attempts, proved, attempts=info.attempts, cost="", **record)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.controller, self.closed_loop, self.gamma, self.info))

    def __repr__(self) -> str:
        K = self.controller
        info = self.info
        grid = " × ".join(str(len(grid)) for grid in K.grids)
        has_rate_term = any(E.any() for E in K.E.values())
        proof = self.scope.words
        if self.scope is not Scope.MOTION:
            proof += "; stable in motion" if self.is_proved else "; not proved stable in motion"
        cost = (
            f". Most of the excess over the frozen optimum is due to {info.cost}"
            if info.cost
            else ""
        )
        return printable(
            f"<Design: γ = {self.gamma:.4g} (optimum {info.optimum:.4g}, frozen optimum "
            f"{info.frozen_optimum:.4g}); "
            f"{K.nstates} state{'' if K.nstates == 1 else 's'} on {grid} points, "
            f"{'with' if has_rate_term else 'no'} rate term; {proof}{cost}>"
        )


def make_design(made: Attempts, proved: ProvedLoop, **record: Any) -> Design:
    """The `record` holds the fields of `DesignInfo` that do not depend on the controller."""
    prover = made.prover
    loop = proved.loop
    points = sample_points(prover.problem.generalised)
    frozen = max(
        frozen_gains(each, prover.problem.norm.inequality, points).max() for each in loop.networks
    )
    gamma = float(max(proved.gamma, frozen))
    between = gamma if proved.scope is Scope.MOTION else np.inf
    info = DesignInfo(
        frozen=float(frozen), between=between, certificate=proved.certificate, **record
    )
    return Design(
        wrap(loop.controller),
        wrap(loop.closed_loop),
        gamma,
        info,
        proved.scope,
        proved,
        prover,
        made,
    )
