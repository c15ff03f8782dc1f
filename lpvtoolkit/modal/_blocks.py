"""Blocks of modes that cannot be told apart everywhere."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from lpvtoolkit.grids._axes import edges
from lpvtoolkit.lmi._solve import LARGEST_LMI
from lpvtoolkit.modal._trajectories import Trajectories, trajectory_distance
from lpvtoolkit.numerics._arrays import Array

_REPEATED = 1e-4  # distance of equation (12); rounding splits a repeated eigenvalue by less
_DEFECTIVE = 1e5  # condition number of an eigenvalue that has no usable eigenvector
_RING = 2.5  # times the nearest distance: the ring into which rounding splits a defective one
_DEPENDENT = 1e-4  # least singular value of unit eigenvectors; below it Schur vectors are better
_ILL_CONDITIONED = 1e3  # norm of a block's spectral projector, which magnifies interpolation errors
_MIXING = 0.05  # sin² of the turn of two blocks into each other that a cell can follow: 13°
_JITTER = 1e-13  # just above rounding, which makes a singular T invertible

Block = tuple[int, ...]


@dataclass(frozen=True)
class Partition:
    """Blocks of trajectories, with an unaligned orthonormal basis of each at every point."""

    blocks: list[Block]
    bases: list[Array]


def partition(paths: Trajectories, merged: Iterable[frozenset[int]]) -> Partition:
    """Merge conjugate, repeated and defective modes, then those that mix across an edge.

    Every edge of the grid is tested, so modes that trade places around a cell are merged too.
    `merged` holds blocks to start from, by their indices in the first point's spectrum.
    """
    links = _certain_links(paths)
    for block in merged:
        members = np.argsort(paths.order[0])[list(block)]
        links[members[0], members] = True
    ends = np.hstack([edges(paths.shape, k) for k in range(len(paths.shape))])
    bases: dict[Block, Array] = {}
    has_mixed = False
    while True:
        count, labels = connected_components(links, directed=False)
        blocks = [tuple(np.flatnonzero(labels == k).tolist()) for k in range(count)]
        bases = {b: bases[b] if b in bases else _real_basis(paths, np.array(b)) for b in blocks}
        T = np.concatenate(list(bases.values()), axis=2)
        starts = np.cumsum([0, *map(len, blocks)])[:-1]
        inverse = _inverse(T)
        pairs = _ill_conditioned_pairs(paths, blocks, inverse, starts)
        if pairs and not has_mixed:
            pairs += _absorbed_pairs(paths, blocks)
        if not pairs:
            mixing = _mixing(T, inverse, starts, ends)
            # Two colliding blocks seem to mix with all others, so only mutual worst pairs merge.
            worst = mixing.argmax(axis=1)
            mutual = [(i, j) for i, j in enumerate(worst) if worst[j] == i]
            pairs = [(i, j) for i, j in mutual if mixing[i, j] > _MIXING]
            has_mixed = True
        if not pairs:
            return Partition(blocks, list(bases.values()))
        for i, j in pairs:
            links[blocks[i][0], blocks[j][0]] = True


def _certain_links(paths: Trajectories) -> Array:
    """Which trajectories are repeated, conjugate, or parts of one defective eigenvalue."""
    links: Array = trajectory_distance(paths.values) < _REPEATED
    everyone = np.arange(len(links))
    for spectrum, order in zip(paths.spectra, paths.order, strict=True):
        links[everyone, np.argsort(order)[spectrum.partner[order]]] = True
        values = spectrum.values[order]
        for i in np.flatnonzero(spectrum.condition[order] > _DEFECTIVE):
            distance = np.where(everyone == i, np.inf, abs(values - values[i]))
            links[i, distance <= _RING * distance.min()] = True
    return links


def _real_basis(paths: Trajectories, members: Array) -> Array:
    """The real and imaginary parts of equation (5), made orthonormal."""
    if len(members) == paths.order.shape[1]:
        return np.tile(np.eye(len(members)), (len(paths.spectra), 1, 1))
    vectors = paths.vectors(members)
    pairs = list(zip(paths.spectra, paths.order[:, members], strict=True))
    is_lower = np.array([spectrum.raw_values[own].imag < 0 for spectrum, own in pairs])
    basis, triangle = np.linalg.qr(np.where(is_lower[:, None, :], vectors.imag, vectors.real))
    for k in np.flatnonzero(np.linalg.svd(triangle, compute_uv=False)[:, -1] < _DEPENDENT).tolist():
        basis[k] = paths.spectra[k].invariant_subspace(pairs[k][1])
    return basis


def _inverse(T: Array) -> Array:
    try:
        return np.linalg.inv(T)
    except np.linalg.LinAlgError:  # parallel bases: their huge rows mark them for merging
        return np.linalg.inv(T + _JITTER * np.random.default_rng(0).standard_normal(T.shape[1:]))


def _ill_conditioned_pairs(
    paths: Trajectories, blocks: list[Block], inverse: Array, starts: Array
) -> list[tuple[int, int]]:
    """Each nearly dependent block with the one whose eigenvalues are nearest where it is worst."""
    norms = np.sqrt(np.maximum.reduceat((inverse**2).sum(axis=2), starts, axis=1))
    owner = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    members = np.concatenate(blocks)
    pairs = []
    for i in np.flatnonzero(norms.max(axis=0) > _ILL_CONDITIONED):
        point = norms[:, i].argmax()
        values = paths.values[point, members]
        distance = abs(values[:, None] - values[owner == i]).min(axis=1)
        distance[owner == i] = np.inf
        pairs.append((int(i), int(owner[distance.argmin()])))
    return pairs


def _absorbed_pairs(paths: Trajectories, blocks: list[Block]) -> list[tuple[int, int]]:
    """A stable block that holds most states, and too many for the LMIs, with each other stable one.

    No grid parts dependent modes, as those of a convection. Such a block would go on to take the
    others one by one, and turn with every mode that is left outside it.
    """
    is_stable = paths.is_stable
    stable = [k for k, block in enumerate(blocks) if is_stable[list(block)].all()]
    large = [k for k in stable if len(blocks[k]) > max(LARGEST_LMI, len(is_stable) / 2)]
    return [(i, j) for i in large for j in stable]


def _mixing(T: Array, inverse: Array, starts: Array, ends: Array) -> Array:
    """How much each pair of blocks turns into each other on the worst edge.

    The product of the two directions makes it independent of the lengths of the basis vectors.
    """
    worst = np.zeros((len(starts), len(starts)))
    for here, there in ends.T:
        forth, back = (
            np.add.reduceat(np.add.reduceat(change**2, starts, axis=0), starts, axis=1)
            for change in (inverse[here] @ T[there], inverse[there] @ T[here])
        )
        mixing = np.sqrt(np.maximum(forth * back.T, forth.T * back))
        np.maximum(worst, mixing, out=worst)
    np.fill_diagonal(worst, 0.0)
    return worst
