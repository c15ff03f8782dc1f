"""Balancing a model group by group: the whole of it, or each cluster of its modal form."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lpvtoolkit.errors import InfeasibleError, LPVValueError
from lpvtoolkit.frozen._mean_gramians import MeanGramians
from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.lmi._solve import LARGEST_LMI
from lpvtoolkit.lti._balancing import Frame
from lpvtoolkit.lti._contour import Band
from lpvtoolkit.lti._lyapunov import band_source
from lpvtoolkit.lti._norms import decay_rates
from lpvtoolkit.modal._linkage import DEFAULT_MAX_SIZE, MergeTree
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, block_diagonal, square_root
from lpvtoolkit.numerics._parallel import run_tasks
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.reduction._effort import Effort
from lpvtoolkit.reduction._gramians import Gramians, coprime_gramians, lmi_gramians

_DEGREES = (1, 2, 4)  # for basis="auto", in turn
_FEW_UNSTABLE = 6  # states, which are cheaper to keep than to balance


@dataclass(frozen=True)
class BalancingOptions:
    """The options of `LPVBalancer`, checked."""

    basis: BasisSpec
    solver: str
    tol: float
    compress: bool
    band: Band | None


@dataclass(frozen=True)
class Group:
    """Some states of a model, balanced.

    Attributes
    ----------
    states : ndarray
        Their indices.
    major, minor : Frame
        A constant basis of them. The Gramians are those of its major part; the minor is set aside.
    gramians : Gramians or None
        None if no state is major.
    degree : int
        The degree that basis="auto" came to, or else 1.
    least : int
        How many must be kept, since as many are unstable somewhere.
    """

    states: Array
    major: Frame
    minor: Frame
    gramians: Gramians | None = None
    degree: int = 1
    least: int = 0

    def frames(self, axes: Axes) -> list[Frame]:
        """The balanced states at each point of a grid, the most important first."""
        if self.gramians is None:
            return [self.minor] * int(np.prod([len(axis) for axis in axes]))
        return [each.within(self.major).beside(self.minor) for each in self.gramians.frames(axes)]

    def gramian_pair(self) -> tuple[Array, Array]:
        """X_c and X_o in the group's own states. The minor ones have their mean values."""
        X_c = X_o = np.diag(self.minor.values)
        if self.gramians:
            X_c = block_diagonal([self.gramians.controllability, X_c])
            X_o = block_diagonal([self.gramians.observability, X_o])
        basis = self.major.beside(self.minor)
        return basis.right @ X_c @ basis.right.T, basis.left.T @ X_o @ basis.left


def is_auto_basis(basis: BasisSpec) -> bool:
    """Whether the user leaves the degree to us."""
    return isinstance(basis, str) and basis == "auto"


def balance_whole(data: ModelData, options: BalancingOptions) -> Group:
    """All states as one group."""
    states = np.arange(data.nstates)
    can_compress = options.compress and _is_stable(data)
    means = MeanGramians(data, states) if can_compress else None
    return _balance(data, _unbalanced(states, means), options)


def balance_clusters(
    data: ModelData, labels: Array, tree: MergeTree, options: BalancingOptions
) -> tuple[list[Group], list[str]]:
    """A group for each cluster of a modal form, and notes on those that gave trouble.

    A cluster without Gramians is split along the dendrogram, down to single blocks if need be.
    """
    stable = np.flatnonzero(labels >= 0)
    means = MeanGramians(data, stable) if options.compress and stable.size else None
    waiting = [_unbalanced(np.flatnonzero(labels == k), means) for k in range(labels.max() + 1)]
    groups, notes = _unstable_group(data, np.flatnonzero(labels < 0), options)
    while waiting:
        outcomes = list(zip(waiting, _balance_each(data, waiting, options), strict=True))
        waiting = []
        for tried, group in outcomes:
            subject = f"A cluster of {len(tried.states)} states"
            branches = _branches(tree, tried.states)
            if group:
                groups.append(group)
                if group.degree > 1:
                    notes.append(f"{subject} needed Gramians of degree {group.degree}.")
            elif len(branches) > 1:
                waiting += [_unbalanced(states, means) for states in branches]
            else:
                notes.append(
                    f"{subject} has no Gramians in any basis tried, and was kept whole. Smaller "
                    "rate bounds may help."
                )
    return groups, notes


def _branches(tree: MergeTree, states: Array) -> list[Array]:
    """The dendrogram's branches just below a cluster."""
    labels = tree.state_labels(tree.merged(tree.within_size(len(states) - 1)))[states]
    return [states[labels == label] for label in np.unique(labels)]


def _unstable_group(
    data: ModelData, states: Array, options: BalancingOptions
) -> tuple[list[Group], list[str]]:
    """The modes that are not always stable, if they are many and not all unstable at once."""
    poles = np.linalg.eigvals(data.keep_states(states).flat.A)
    least = int((poles.real >= 0).sum(axis=1).max())
    if max(_FEW_UNSTABLE, least) < len(states) <= DEFAULT_MAX_SIZE:
        (group,) = _balance_each(data, [_unbalanced(states, None)], options)
        if group:
            subject = f"{len(states)} states that are not always stable"
            return [replace(group, least=least)], [f"{subject} were balanced by coprime factors."]
    return [], []


def _unbalanced(states: Array, means: MeanGramians | None) -> Group:
    """A group with its constant basis, which sets nothing aside if there are no means."""
    if means is None:
        identity = np.eye(len(states))
        basis = Frame(identity, identity, np.zeros(len(states)))
        return Group(states, basis, basis.take(slice(0)))
    basis = means.frame(states)
    major = means.count_major(states)
    if major > LARGEST_LMI:
        raise LPVValueError(
            f"The LMIs would have {major} states that matter, and the limit is {LARGEST_LMI}: "
            f"their cost grows as the sixth power, and they would need {16 * major**4 / 1e9:.2g} "
            "GB. Use reduce with method='coprime' or 'projection', which need no LMIs."
        )
    return Group(states, basis.take(slice(major)), basis.take(slice(major, None)))


def _balance_each(
    data: ModelData, groups: Sequence[Group], options: BalancingOptions
) -> list[Group | None]:
    tasks = [
        (
            f"the cluster of {len(each.states)} states",
            (data.keep_states(each.states), each, options),
        )
        for each in groups
    ]
    unknowns = max(len(each.major.values) for each in groups) ** 2
    return run_tasks(_try_to_balance, tasks, min(unknowns, 1000), "Clusters")


def _try_to_balance(data: ModelData, group: Group, options: BalancingOptions) -> Group | None:
    try:
        return _balance(data, group, options)
    except (InfeasibleError, LPVValueError):  # no Gramians, no coprime factors, or too large
        return None


def _balance(data: ModelData, group: Group, options: BalancingOptions) -> Group:
    """Solve the LMIs for the major states. `data` has the group's states alone."""
    if not len(group.major.values):
        return group
    major = data.projected(group.major.left, group.major.right, {})
    if major.nstates < data.nstates and not _is_stable(major):
        if not Effort.for_states(data.nstates).lmis_are_quick:
            raise InfeasibleError(
                "The states that matter are not stable on their own. Leave out compress=True, or "
                "use the modal form (ModalTransform)."
            )
        return _balance(data, _unbalanced(group.states, None), options)
    if not is_auto_basis(options.basis):
        return replace(group, gramians=_gramians(major, options.basis, options))
    *first, last = _degrees(major)
    for degree in first:
        with suppress(InfeasibleError):
            return replace(group, gramians=_gramians(major, degree, options), degree=degree)
    return replace(group, gramians=_gramians(major, last, options), degree=last)


def _degrees(data: ModelData) -> list[int]:
    """With a degree near the number of points, the slopes would be free and mean nothing."""
    if not Effort.for_states(data.nstates).lmis_are_quick:
        return [1]
    return [degree for degree in _DEGREES if degree == 1 or 2 * degree < max(data.domain.shape)]


def _gramians(data: ModelData, basis: BasisSpec, options: BalancingOptions) -> Gramians:
    if not _is_stable(data):
        return coprime_gramians(data, basis, options.solver)
    if options.band:
        data = _in_band(data, options.band)
    return lmi_gramians(data, basis, options.solver, options.tol)


def _is_stable(data: ModelData) -> bool:
    return bool(decay_rates(data.flat.A).min() > 0)


def _in_band(data: ModelData, band: Band) -> ModelData:
    """B and C whose Gramians bound those over the band, from the sources' positive parts."""

    def factor(A: Array, B: Array) -> Array:
        sources = np.array([band_source(*pair, band) for pair in zip(A, B, strict=True)])
        return square_root(sources).reshape(data.A.shape)

    A, B, C, _ = data.flat
    return replace(data, B=factor(A, B), C=factor(A.mT, C.mT).mT, offsets=None)
