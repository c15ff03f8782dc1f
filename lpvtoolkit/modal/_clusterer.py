"""Groups of similar modes, as independent subsystems."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from lpvtoolkit.errors import LPVValueError, printable, warn
from lpvtoolkit.modal._joining import joined_numbers
from lpvtoolkit.modal._linkage import DEFAULT_MAX_SIZE, MergeTree, merge_tree
from lpvtoolkit.modal._transform import ModalTransform
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import default_labels
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.parameters._checks import real_array, real_number, whole_number
from lpvtoolkit.plotting._reduction import draw_dendrogram
from lpvtoolkit.system._system import GridLPV, wrap

if TYPE_CHECKING:
    from control import ControlPlot


class ModeClusterer:
    """Complete-link clusters of the stable modes (Luspay et al., section 4.1).

    Give at most one of `max_size`, `n_clusters`, `threshold` and `labels`. Unstable modes, those
    of mixed stability and integrators are in no cluster: they are `preserved`. The sum of the
    `subsystems` and `preserved` is the modal form, less the rate term's `coupling`.

    Parameters
    ----------
    modal : ModalTransform
        The modal form.
    max_size : int, optional
        The most states in a cluster; 40 by default. Each branch is cut only as low as it must be.
    n_clusters : int, optional
        The number of clusters.
    threshold : float, optional
        The distance at which to cut the dendrogram.
    labels : array_like of int, optional
        A cluster number for each state of ``modal.model``, or −1 to preserve it.
    coupling_penalty : float, optional
        Adds up to this much to the distance between modes that the rate term does not couple,
        so that coupled modes merge first and less is dropped.
    join : bool, optional
        Then join clusters that do the same work, since only within one cluster can one mode stand
        in for another. A joined one has at most 28 states that matter (fewer with several
        parameters), and at most `max_size` in all if that is given. See ``compress`` of
        `LPVBalancer`.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> modal = lpv.ModalTransform(lpv.examples.benchmark(nstates=20, points=21))
    >>> clusters = lpv.ModeClusterer(modal, n_clusters=2)
    >>> len(clusters.subsystems), clusters.preserved.nstates
    (2, 5)
    """

    def __init__(
        self,
        modal: ModalTransform,
        max_size: int | None = None,
        *,
        n_clusters: int | None = None,
        threshold: float | None = None,
        labels: ArrayLike | None = None,
        coupling_penalty: float = 0.0,
        join: bool = False,
    ) -> None:
        if not isinstance(modal, ModalTransform):
            raise LPVValueError(
                f"ModeClusterer takes a ModalTransform, not a {type(modal).__name__}. "
                "Write ModeClusterer(ModalTransform(G))."
            )
        if len([cut for cut in (max_size, n_clusters, threshold, labels) if cut is not None]) > 1:
            raise LPVValueError("Give only one of max_size, n_clusters, threshold and labels.")
        if real_number(coupling_penalty, "coupling_penalty") < 0:
            raise LPVValueError(f"coupling_penalty must be 0 or more, not {coupling_penalty}.")
        self._modal = modal
        self._data = modal._form.model
        self._tree = tree = merge_tree(modal._form, coupling_penalty)
        self._accepted: Array | None = None
        if labels is not None:
            self._clusters = _clusters_from_labels(tree, labels)
        else:
            self._accepted = _accepted_merges(tree, max_size, n_clusters, threshold)
            self._clusters = tree.merged(self._accepted)
        self._threshold = threshold
        self._labels = tree.state_labels(self._clusters)
        if join and self._labels.max() > 0:
            numbers = joined_numbers(self._data, self._labels, max_size or tree.nstates)
            self._clusters = np.where(self._clusters < 0, -1, numbers[self._clusters])
            self._labels = tree.state_labels(self._clusters)

    @property
    def modal(self) -> ModalTransform:
        """The modal form that was clustered."""
        return self._modal

    def _part(self, label: int) -> ModelData:
        part = self._data.keep_states(np.flatnonzero(self._labels == label))
        return replace(part, states=default_labels("state", part.nstates))

    @property
    def labels(self) -> Array:
        """The cluster of each state of ``modal.model``, or −1 where it is preserved."""
        return read_only(self._labels)

    @property
    def subsystems(self) -> list[GridLPV]:
        """One stable model for each cluster, with its own part E₁ of the rate term and no D."""
        return [wrap(self._part(k).without_feedthrough()) for k in range(self._labels.max() + 1)]

    @property
    def preserved(self) -> GridLPV:
        """The modes that are not reduced, with the feedthrough D."""
        return wrap(self._part(-1))

    @property
    def coupling(self) -> Mapping[str, Array]:
        """The dropped part E₂ of each parameter's rate term, in the states of ``modal.model``."""
        is_between = self._labels[:, None] != self._labels
        terms = wrap(self._data).E
        parts = {name: read_only(np.where(is_between, E, 0.0)) for name, E in terms.items()}
        return MappingProxyType(parts)

    @property
    def cophenetic(self) -> float:
        """The cophenetic correlation. Near 1, the dendrogram is faithful to the distances."""
        return self._tree.cophenetic

    def plot(self, *, ax: Any = None) -> "ControlPlot":
        """Plot the dendrogram with its cut. Each leaf is a block, named as in `Modes`.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> modal = lpv.ModalTransform(lpv.examples.benchmark(nstates=20, points=11))
        >>> plot = lpv.ModeClusterer(modal, max_size=8).plot()
        """
        members = self._modal._form.members
        names = [self._modal.modes._name_of(members[block]) for block in self._tree.blocks]
        return draw_dendrogram(
            self._tree.linkage, names, self._clusters, self._accepted, self._threshold, ax
        )

    def __repr__(self) -> str:
        sizes = np.bincount(self._labels + 1).tolist()
        return printable(
            f"<ModeClusterer: clusters of {sizes[1:]} states, {sizes[0]} preserved; "
            f"cophenetic correlation {self.cophenetic:.2f}>"
        )


def _accepted_merges(
    tree: MergeTree, max_size: int | None, n_clusters: int | None, threshold: float | None
) -> Array:
    if threshold is not None:
        below: Array = tree.linkage[:, 2] <= real_number(threshold, "threshold")
        return below
    if n_clusters is not None:
        if whole_number(n_clusters, "n_clusters", 1) > len(tree.blocks):
            raise LPVValueError(
                f"There are {len(tree.blocks)} stable blocks of modes, too few for {n_clusters} "
                "clusters. Ask for no more than that, or leave out n_clusters."
            )
        return np.arange(len(tree.linkage)) < len(tree.blocks) - n_clusters
    size = DEFAULT_MAX_SIZE if max_size is None else whole_number(max_size, "max_size", 1)
    largest = max(map(len, tree.blocks), default=0)
    if largest > size:
        warn(
            f"A block of {largest} states cannot be split, so its cluster exceeds max_size = "
            f"{size}. Raise max_size to accept that."
        )
    return tree.within_size(size)


def _clusters_from_labels(tree: MergeTree, labels: ArrayLike) -> Array:
    given = real_array(labels, "labels")
    if given.shape != (tree.nstates,) or (given % 1).any():
        raise LPVValueError(
            f"labels must hold one whole number for each of the {tree.nstates} states of "
            f"modal.model, but has the shape {given.shape}."
        )
    for block in tree.blocks:
        if np.ptp(given[block]):
            raise LPVValueError(
                f"The states {block.tolist()} form one block of the modal form, but have different "
                "labels. Give one label to each of modal.blocks."
            )
    chosen = given[[block[0] for block in tree.blocks]]
    return np.where(chosen < 0, -1, np.searchsorted(np.unique(chosen[chosen >= 0]), chosen))
