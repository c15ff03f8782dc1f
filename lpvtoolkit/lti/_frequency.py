"""The frequency response of one frozen system, from one factorisation of A."""

import copy
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.linalg

from lpvtoolkit.lti._invariant import drop_hidden_unstable, split_spectrum
from lpvtoolkit.numerics._arrays import EPS, TINY, Array, Matrices, adjoint
from lpvtoolkit.numerics._precision import NEGLIGIBLE, ROUNDING, SCATTER, STILL

_Part = tuple[Array, Array, Array]

_WORST_CONDITION = 1e5  # of an eigenvalue, before partial fractions lose too many digits
_PLAIN = 1e-6  # a relative size that rounding cannot explain, even at the worst condition
_LEAST_SIZE = TINY**0.1  # stands for a pole at zero; high powers of its inverse stay finite

BEYOND = 1e3  # so far past the last pole or zero, a phase has settled to a twentieth of a degree
_FAR_BELOW_MEDIAN = 1e-3  # the gain at a slower pole is an integrator's, and not typical
RESONANT = 0.2  # damping ratio; a sharper peak can fall between ten samples a decade
_OFF_AXIS = 1e-7  # keeps the response finite at an undamped pole, and changes no other
BLUNTING = 0.1  # added damping, which holds a resonance to about five times its static gain

_DECAYS = 7  # time constants, after which a thousandth is left
_LAGS = 3  # times the sum of the time constants, which is half the delay of a Padé approximant
_GROWTHS = 5  # time constants of an unstable pole; after that it dwarfs the rest
_LEAST_DAMPING = 0.05  # so that an undamped mode shows some twenty periods
_STEP_ANGLE = 0.2  # radians of the fastest pole in a step: about thirty samples a period
_DEFAULT_TIMES = (10.0, 0.05)  # the end and the step where no pole sets a pace


class Response:
    """C (sI − A)⁻¹ B + D as a function of s. The states should be evenly scaled.

    It is a sum of partial fractions. Poles that are too ill conditioned for that, such as those of
    a rigid body, stay together in a triangular block.

    Attributes
    ----------
    factor_poles : ndarray or None
        Those of its normalised coprime factors, once a ν-gap has needed them.
    """

    def __init__(self, system: Matrices) -> None:
        self._unshifted = system
        self._shift = 0.0
        self.factor_poles: Array | None = None
        A, B, C, D = system
        simple, vectors, inverse = _eigenvectors(A)
        self._block: tuple[Array, Array, Array] | None = None
        self.poles = simple
        is_ill = _is_ill_conditioned(inverse)
        if is_ill.any():
            coupled, (simple, vectors, inverse) = _split_off(A, simple, is_ill)
            triangle, right, left = coupled
            self._block = triangle, left @ B, C @ right
            self.poles = np.r_[simple, np.diag(triangle)]
        residues = (C @ vectors).T[:, :, None] * (inverse @ B)[:, None, :]
        self._residues = residues.reshape(len(simple), D.size)

    @property
    def system(self) -> Matrices:
        """The matrices. Those of a shifted response are not stored, as few are ever needed."""
        if not self._shift:
            return self._unshifted
        A, B, C, D = self._unshifted
        return Matrices(A - self._shift * np.eye(len(A)), B, C, D)

    @property
    def D(self) -> Array:
        """The response at infinity."""
        return self._unshifted.D

    def shifted(self, shift: float) -> "Response":
        """G(s + shift), with no new factorisation."""
        if not shift:
            return self
        moved = copy.copy(self)
        moved.factor_poles = None
        vars(moved).pop("visible", None)
        moved._shift += shift
        moved.poles = self.poles - shift
        return moved

    @cached_property
    def visible(self) -> "Response":
        """The same response, without the hidden modes on or right of the axis."""
        norm = float(np.linalg.norm(self._unshifted.A)) + abs(self._shift)
        suspects = np.flatnonzero(self.poles.real >= -ROUNDING * norm)
        if not suspects.size or self._plainly_show(suspects, _PLAIN * norm):
            return self
        system = drop_hidden_unstable(self.system)
        return self if len(system.A) == len(self.poles) else Response(system)

    def _plainly_show(self, chosen: Array, spacing: float) -> bool:
        """Whether each of these poles stands alone and has a residue far above rounding."""
        _, B, C, _ = self._unshifted
        close = np.count_nonzero(abs(self.poles - self.poles[chosen, None]) <= spacing)
        if chosen.max() >= len(self._residues) or close > len(chosen):
            return False
        size = np.linalg.norm(B) * np.linalg.norm(C)
        return bool(np.linalg.norm(self._residues[chosen], axis=1).min() > _PLAIN * size)

    def __call__(self, s: Array) -> Array:
        """The response at each of the complex points, stacked."""
        D = self.D
        distance = s[:, None] - self.poles
        # Exactly on a pole the response is huge, not infinite: its direction still counts.
        if not distance.all():
            distance = np.where(distance == 0, EPS * (abs(self.poles) + _LEAST_SIZE), distance)
        count = len(self._residues)
        fractions = np.reciprocal(distance[:, :count]) @ self._residues
        response: Array = fractions.reshape(len(s), *D.shape) + D
        if self._block:
            response = response + _back_substitution(*self._block, distance[:, count:])
        return response


def _eigenvectors(A: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues, the right eigenvectors, and their inverse, which may be infinite."""
    poles, vectors = np.linalg.eig(A)
    # Conjugate vectors stand side by side, so a real inverse serves, at a third of the cost.
    upper = np.flatnonzero(poles.imag > 0)
    try:
        inverse = np.linalg.inv(np.where(poles.imag < 0, vectors.imag, vectors.real))
    except np.linalg.LinAlgError:
        return poles, vectors, np.full_like(vectors, np.inf)
    inverse = inverse.astype(vectors.dtype)
    if upper.size:
        inverse[upper] = (inverse[upper] + 1j * inverse[upper + 1]) / 2
        inverse[upper + 1] = inverse[upper].conj()
    return poles, vectors, inverse


def _is_ill_conditioned(left_vectors: Array) -> Array:
    return np.asarray(~(np.abs(left_vectors).max(axis=1, initial=0.0) < _WORST_CONDITION))


def _split_off(A: Array, poles: Array, is_ill: Array) -> tuple[_Part, _Part]:
    """The ill-conditioned poles as a triangle, and the others, each with right and left vectors.

    If they cannot be split off cleanly, all poles go into the triangle.
    """

    def choose(found: Array) -> Array:
        return np.asarray(is_ill[abs(found[:, None] - poles).argmin(axis=1)])

    if not is_ill.all():
        with suppress(np.linalg.LinAlgError):
            T, inverse, blocks, k = split_spectrum(A, choose)
            simple, vectors, left = _eigenvectors(blocks[k:, k:])
            if not _is_ill_conditioned(inverse).any() and not _is_ill_conditioned(left).any():
                triangle, turn = scipy.linalg.schur(blocks[:k, :k], output="complex")
                coupled = triangle, T[:, :k] @ turn, adjoint(turn) @ inverse[:k]
                return coupled, (simple, T[:, k:] @ vectors, left @ inverse[k:])
    triangle, turn = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
    return (triangle, turn, adjoint(turn)), (poles[:0], turn[:, :0], turn[:0])


def _back_substitution(triangle: Array, B: Array, C: Array, distance: Array) -> Array:
    """C (sI − triangle)⁻¹ B for all s at once, from their distances to its diagonal."""
    count = len(distance)
    n, ninputs = B.shape
    x = np.zeros((n, count * ninputs), complex)
    for i in reversed(range(n)):
        coupled = (triangle[i, i + 1 :] @ x[i + 1 :]).reshape(count, ninputs)
        x[i] = ((B[i] + coupled) / distance[:, i, None]).ravel()
    return np.asarray((C @ x).reshape(len(C), count, ninputs).swapaxes(0, 1))


def unstable_count(poles: Array) -> int:
    """How many poles lie right of the imaginary axis, beyond the scatter of integrators."""
    return int((poles.real > SCATTER * np.abs(poles).max(initial=0.0)).sum())


def frequency_range(poles: Array) -> tuple[float, float]:
    """The slowest and fastest pole, leaving out those that are zero up to rounding."""
    size = np.abs(poles)
    size = size[size > ROUNDING * size.max(initial=0.0)]
    return (float(size.min()), float(size.max())) if size.size else (1.0, 1.0)


def sample_frequencies(poles: Array, per_decade: int = 10, beyond: float = 100.0) -> Array:
    """Frequencies that cover the poles, with extra ones on and beside each resonance."""
    slowest, fastest = frequency_range(poles)
    low = slowest / beyond
    high = fastest * beyond
    steps = int(per_decade * np.log10(high / low)) + 1
    even = low * (high / low) ** (np.arange(steps + 1) / steps)
    sharp = poles[(poles.imag > low) & (abs(poles.real) < RESONANT * abs(poles))]
    return np.union1d(even, sharp.imag + np.outer([-1, 0, 1], sharp.real))


def screening_points(poles: Array) -> Array:
    """A few values of s for a quick comparison. They keep just off any undamped pole."""
    omega = sample_frequencies(_without_still(poles), per_decade=8, beyond=10.0)
    points: Array = omega * (1j + _OFF_AXIS)
    return points


def _without_still(poles: Array) -> Array:
    return np.asarray(poles[abs(poles) > STILL * np.abs(poles).max(initial=0.0)])


def _moving_sizes(poles: Array) -> Array:
    """The poles' frequencies, without integrators or what interpolation has made of them."""
    sizes = abs(poles)
    if not sizes.any():
        return np.zeros(0)
    least = max(NEGLIGIBLE * sizes.max(), _FAR_BELOW_MEDIAN * np.median(sizes))
    return np.asarray(sizes[sizes > least])


def modal_responses(response: Response) -> Array:
    """The responses at the poles' frequencies, with resonances blunted and integrators left out."""
    sizes = _moving_sizes(response.poles)
    return response((BLUNTING + 1j) * (sizes if sizes.size else np.ones(1)))


def typical_gain(response: Response) -> float:
    """The upper quartile of the gains at the poles' frequencies."""
    gains = np.linalg.norm(modal_responses(response), axis=(1, 2))
    return float(np.quantile(gains, 0.75, method="lower"))


def settling_times(poles: Array, systems: int = 1) -> tuple[float, float]:
    """A time in which the slow poles show their course, and a step that resolves the fast ones.

    The poles are those of so many systems together, and include no integrators.
    """
    if not poles.size:
        return _DEFAULT_TIMES
    end = (_DECAYS / np.maximum(abs(poles.real), _LEAST_DAMPING * abs(poles))).max()
    # Lags in series add up their time constants, as do the poles that stand for a delay.
    end = max(end, _LAGS * (-1 / poles).real.sum() / systems)
    if poles.real.max() > 0:
        end = min(end, _GROWTHS / poles.real.max())
    return float(end), float(_STEP_ANGLE / abs(poles).max())
