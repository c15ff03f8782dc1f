"""Linear interpolation between scattered points, held constant away from their hull."""

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.spatial

from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import NEGLIGIBLE

_DECIMALS = 13  # kept of a coordinate, so that no change of units turns a square's diagonal
_THIN = 0.01  # width over length; a line with rounded coordinates stays below it
_POINTS_PER_KINK = 10  # a curve has few sharp turns; a scatter has one at most of its points


def unit_coordinates(points: Array, targets: Array) -> Array:
    """The targets, with each coordinate as a share of the points' range in it."""
    shares = (targets - points.min(axis=0)) / np.ptp(points, axis=0)
    return np.asarray(shares.round(_DECIMALS))


def spans_a_region(points: Array) -> bool:
    """Whether the rows spread in every direction, and do not follow a line, plane or curve."""
    count, dimension = points.shape
    if count <= dimension or not np.ptp(points, axis=0).all():
        return False
    if dimension == 1:
        return True
    unit = unit_coordinates(points, points)
    widths = np.linalg.svd(unit - unit.mean(axis=0), compute_uv=False)
    is_curve = any(_follows(unit, leader) for leader in range(dimension))
    return bool(widths[-1] > _THIN * widths[0]) and not is_curve


def _follows(unit: Array, leader: int) -> bool:
    """Whether the points, in the order of one coordinate, go ahead in short and smooth steps."""
    path = unit[np.argsort(unit[:, leader])]
    steps = np.diff(path, axis=0)
    is_function = steps[:, leader].all()
    is_short = np.linalg.norm(steps, axis=1).max() < np.linalg.norm(path[-1] - path[0]) / 2
    kinks = np.count_nonzero(np.vecdot(steps[1:], steps[:-1]) <= 0)
    return bool(is_function and is_short and kinks <= len(path) // _POINTS_PER_KINK)


def hull_weights(points: Array, targets: Array) -> tuple[scipy.sparse.csr_array, Array]:
    """Convex weights of the points for each target, and which targets lie outside their hull.

    Those take the weights of the hull's nearest point, in `unit_coordinates`.
    """
    order = np.lexsort(points.T)  # so that the points' order turns no diagonal either
    unit = unit_coordinates(points, points[order])
    wanted = unit_coordinates(points, targets)
    locate = _in_segments if points.shape[1] == 1 else _in_simplices
    corners, weights = locate(unit, wanted)
    weights = weights.clip(0)
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.indices(corners.shape)[0]
    matrix = scipy.sparse.csr_array(
        (weights.ravel(), (rows.ravel(), order[corners].ravel())), (len(targets), len(points))
    )
    reached = np.einsum("tc,tcd->td", weights, unit[corners])
    return matrix, np.linalg.norm(reached - wanted, axis=1) > NEGLIGIBLE


def _in_segments(unit: Array, wanted: Array) -> tuple[Array, Array]:
    place = np.interp(wanted[:, 0], unit[:, 0], np.arange(len(unit)))
    low = np.minimum(place.astype(int), len(unit) - 2)
    share = place - low
    return np.column_stack([low, low + 1]), np.column_stack([1 - share, share])


def _in_simplices(unit: Array, wanted: Array) -> tuple[Array, Array]:
    """The corners of each target's Delaunay simplex, and its barycentric coordinates there."""
    mesh = scipy.spatial.Delaunay(unit)
    rim = unit[np.unique(mesh.convex_hull)]
    nearest = wanted.copy()
    found = mesh.find_simplex(wanted)
    for k in np.flatnonzero(found < 0):
        nearest[k] = _nearest_weights(rim, wanted[k]) @ rim
    # Rounding may leave a point of the rim just outside, so its simplex is sought further in.
    inward = nearest + NEGLIGIBLE * (unit.mean(axis=0) - nearest)
    found[found < 0] = mesh.find_simplex(inward[found < 0], bruteforce=True)
    transform = mesh.transform[found]
    leading = np.einsum("tij,tj->ti", transform[:, :-1], nearest - transform[:, -1])
    corners = mesh.simplices[found]
    weights = np.column_stack([leading, 1 - leading.sum(axis=1)])
    for k in np.flatnonzero(~(weights >= -NEGLIGIBLE).all(axis=1)):
        corners[k], weights[k] = _without_mesh(unit, inward[k])
    return corners, weights


def _without_mesh(unit: Array, target: Array) -> tuple[Array, Array]:
    """The same by a linear program, for a target that the mesh loses among its slivers.

    Of all convex weights that give the target, Delaunay's minimise Σ wᵢ |pᵢ − t|².
    """
    matrix = np.vstack([(unit - target).T, np.ones(len(unit))])
    costs = np.sum((unit - target) ** 2, axis=1)
    weights = scipy.optimize.linprog(costs, A_eq=matrix, b_eq=np.eye(len(matrix))[-1]).x
    if weights is None:
        weights = _nearest_weights(unit, target)
    corners = np.argsort(weights)[-len(matrix) :]
    return corners, weights[corners]


def _nearest_weights(rim: Array, target: Array) -> Array:
    """Convex weights that give the point of the hull that is nearest to the target.

    They are a multiple of the w ≥ 0 that minimises |Σ wᵢ (pᵢ − t)|² + (Σ wᵢ − 1)².
    """
    matrix = np.vstack([(rim - target).T, np.ones(len(rim))])
    weights, _ = scipy.optimize.nnls(matrix, np.eye(len(matrix))[-1])
    return np.asarray(weights / weights.sum())
