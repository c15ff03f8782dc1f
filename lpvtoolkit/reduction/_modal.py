"""The paper's method as one chain: modal form, clusters, and a balancer for each."""

import itertools

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.modal._form import DEFAULT_TOLERANCE, modal_form
from lpvtoolkit.modal._linkage import DEFAULT_MAX_SIZE, merge_tree
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._gap_search import FrozenModels, GapSearch
from lpvtoolkit.numerics._arrays import Array, block_diagonal
from lpvtoolkit.numerics._balancing import align
from lpvtoolkit.numerics._grids import Axes
from lpvtoolkit.numerics._runtime import progress
from lpvtoolkit.reduction._allocation import Allocator
from lpvtoolkit.reduction._compression import Balanced, MeanGramians, balance_major_states
from lpvtoolkit.reduction._projection import Projection, project, refine

_JOINED_SIZE = 28  # major states; the LMIs' cost grows as the sixth power


class ModalMethod:
    """Approximate modal decomposition. The costly work is done on construction."""

    def __init__(self, data: ModelData, full: FrozenModels, match_dc: bool, solver: str) -> None:
        self._full, self._match_dc, self._solver = full, match_dc, solver
        self._form = form = modal_form(data, DEFAULT_TOLERANCE, full)
        self.notes: list[str] = []
        self._clusters: list[tuple[Array, Balanced]] = []
        tree = merge_tree(form, penalty=0.0)
        labels = tree.state_labels(tree.merged(tree.within_size(DEFAULT_MAX_SIZE)))
        self._stable = np.flatnonzero(labels >= 0)
        if self._stable.size:
            self._mean = MeanGramians(form.model.keep_states(self._stable))
            clusters = [np.flatnonzero(labels == k) for k in range(labels.max() + 1)]
            for group in progress(self._joined(clusters), "Clusters"):
                self._balance(group)
        reduced = [state for states, _ in self._clusters for state in states]
        self._preserved = np.setdiff1d(np.arange(data.nstates), reduced)
        parts = [
            (
                form.model.keep_states(states).without_feedthrough(),
                each.frames(form.model.domain.axes),
            )
            for states, each in self._clusters
        ]
        self._allocator = Allocator(full, form.model.keep_states(self._preserved), parts, match_dc)

    def _major(self, group: list[Array]) -> int:
        return self._mean.frame(np.searchsorted(self._stable, np.concatenate(group)))[1]

    def _joined(self, clusters: list[Array]) -> list[list[Array]]:
        """Join the clusters that share the most, for as long as their LMIs stay small.

        What two clusters share can only be removed if they are balanced together.
        """
        groups = [[cluster] for cluster in clusters]
        while True:
            sizes, best = [self._major(group) for group in groups], (0, 0, 0)
            for i, j in itertools.combinations(range(len(groups)), 2):
                if j - i <= 3 and max(sizes[i], sizes[j]) <= _JOINED_SIZE:
                    joined = self._major(groups[i] + groups[j])
                    if joined <= _JOINED_SIZE:
                        best = max(best, (sizes[i] + sizes[j] - joined, i, j))
            shared, i, j = best
            if shared <= 0:
                return groups
            groups[i] += groups.pop(j)

    def _balance(self, group: list[Array]) -> None:
        states = np.concatenate(group)
        constant, major = self._mean.frame(np.searchsorted(self._stable, states))
        data = self._form.model.keep_states(states)
        balanced = balance_major_states(data, constant, major, self._solver, retry=len(group) == 1)
        if balanced is not None:
            self._clusters.append((states, balanced))
            if balanced.degree > 1:
                self.notes.append(
                    f"A cluster of {len(states)} states needed Gramians of degree "
                    f"{balanced.degree}."
                )
        elif len(group) > 1:
            for cluster in group:
                self._balance([cluster])
        else:
            self.notes.append(
                f"A cluster of {len(states)} states has no Gramians in any basis tried, and was "
                "kept whole. Smaller rate bounds may help."
            )

    def reduce(self, order: int) -> tuple[Projection, GapSearch]:
        """The reduced model. Unlike the paper it keeps the projected coupling E₂, which is free."""
        form, preserved = self._form, len(self._preserved)
        if order < preserved:
            raise LPVValueError(
                f"The order {order} is below the {preserved} states that are preserved: "
                f"integrators, and modes that are unstable{self._where_unstable()}. "
                + "".join(f"{note} " for note in self.notes if "kept whole" in note)
                + f"Ask for at least {preserved}."
            )
        orders = self._allocator.share(order - preserved)
        states = np.concatenate([*(states for states, _ in self._clusters), self._preserved])
        clustered = form.model.keep_states(states)

        def build(axes: Axes) -> Projection:
            source = clustered.on_axes(axes)
            shape = source.domain.shape
            whole = np.broadcast_to(np.eye(preserved), (*shape, preserved, preserved))
            bases = [
                align(shape, [frame.take(slice(kept)) for frame in balanced.frames(axes)])
                for (_, balanced), kept in zip(self._clusters, orders, strict=True)
            ]
            V, W = (block_diagonal(side) for side in zip(*bases, (whole, whole), strict=True))
            return project(source, V, W, self._match_dc)

        return refine(build, clustered.domain.axes, self._full)

    def _where_unstable(self) -> str:
        worst = self._form.eigenvalues.real.max(axis=1)
        return (
            self._form.model.domain.at_point(worst.argmax()) if worst.max() >= 0 else " somewhere"
        )
