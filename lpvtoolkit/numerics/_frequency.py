"""The frequency response of one frozen system, from one factorisation of A."""

import numpy as np
import scipy.linalg

from lpvtoolkit.numerics._arrays import EPS, TINY, Array, Matrices, adjoint

_WORST_CONDITION = 1e5  # of an eigenvalue, before partial fractions lose too many digits


class Response:
    """C (sI − A)⁻¹ B + D as a function of s. The states should be evenly scaled."""

    def __init__(self, system: Matrices) -> None:
        self.system = system
        A, B, C, _ = system
        self._triangle: Array | None = None
        self.poles, vectors = np.linalg.eig(A)
        try:
            inverse = np.linalg.inv(vectors)
        except np.linalg.LinAlgError:
            inverse = np.full_like(vectors, np.inf)
        if not np.abs(inverse).max(initial=0.0) < _WORST_CONDITION:
            self._triangle, vectors = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
            self.poles, inverse = np.diag(self._triangle), adjoint(vectors)
        self._input, self._output = inverse @ B, C @ vectors
        residues = self._output.T[:, :, None] * self._input[:, None, :]
        self._residues = residues.reshape(len(A), system.D.size)

    def __call__(self, s: Array) -> Array:
        """The response at each of the complex points, stacked."""
        D = self.system.D
        distance = s[:, None] - self.poles
        # Exactly on a pole the response is huge, not infinite: its direction still counts.
        if not distance.all():
            distance = np.where(distance == 0, EPS * (abs(self.poles) + TINY**0.1), distance)
        if self._triangle is None:
            flat = (1 / distance) @ self._residues
            response: Array = flat.reshape(len(s), *D.shape) + D
            return response
        n, ninputs = self._input.shape
        x = np.zeros((n, len(s) * ninputs), complex)
        for i in reversed(range(n)):
            coupled = (self._triangle[i, i + 1 :] @ x[i + 1 :]).reshape(len(s), ninputs)
            x[i] = ((self._input[i] + coupled) / distance[:, i, None]).ravel()
        return np.asarray((self._output @ x).reshape(len(D), len(s), ninputs).swapaxes(0, 1) + D)


def unstable_count(poles: Array) -> int:
    """How many poles lie right of the imaginary axis, beyond the scatter of integrators."""
    return int((poles.real > 1e-7 * np.abs(poles).max(initial=0.0)).sum())


def frequency_range(poles: Array) -> tuple[float, float]:
    """The slowest and fastest pole, leaving out those that are zero up to rounding."""
    size = np.abs(poles)
    size = size[size > 1e-12 * size.max(initial=0.0)]
    return (float(size.min()), float(size.max())) if size.size else (1.0, 1.0)


def sample_frequencies(poles: Array, per_decade: int = 10, beyond: float = 100.0) -> Array:
    """Frequencies that cover the poles, with extra ones on and beside each resonance."""
    low, high = frequency_range(poles)
    low, high = low / beyond, high * beyond
    even = np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)
    sharp = poles[(poles.imag > low) & (abs(poles.real) < 0.2 * abs(poles))]
    return np.unique(np.r_[even, sharp.imag, sharp.imag - sharp.real, sharp.imag + sharp.real])


def screening_points(poles: Array) -> Array:
    """A few values of s for a quick comparison. They keep just off any undamped pole."""
    poles = poles[abs(poles) > 1e-6 * np.abs(poles).max(initial=0.0)]
    points: Array = sample_frequencies(poles, per_decade=8, beyond=10.0) * (1j + 1e-7)
    return points


def _moving_sizes(poles: Array) -> Array:
    """The poles' frequencies, without integrators or what interpolation has made of them."""
    sizes = abs(poles)
    return np.asarray(
        sizes[sizes > max(1e-9 * sizes.max(), 1e-3 * np.median(sizes))]
        if sizes.any()
        else sizes[:0]
    )


def slow_frequency(poles: Array) -> float:
    """The frequency of the slowest tenth of the poles, or zero if all are integrators."""
    sizes = np.sort(_moving_sizes(poles))
    return float(sizes[len(sizes) // 10]) if sizes.size else 0.0


def modal_responses(response: Response) -> Array:
    """The responses at the poles' frequencies, with resonances blunted and integrators left out."""
    sizes = _moving_sizes(response.poles)
    return response((0.1 + 1j) * (sizes if sizes.size else np.ones(1)))


def typical_gain(response: Response) -> float:
    """A high gain among those at the poles' frequencies."""
    gains = np.linalg.norm(modal_responses(response), axis=(1, 2))
    return float(np.quantile(gains, 0.75, method="lower"))


def settling_times(poles: Array) -> tuple[float, float]:
    """A time in which the slow poles show their course, and a step that resolves the fast ones."""
    poles = poles[abs(poles) > 1e-6 * np.abs(poles).max(initial=0.0)]
    if not poles.size:
        return 10.0, 0.05
    end = (7 / np.maximum(abs(poles.real), 0.05 * abs(poles))).max()
    if unstable_count(poles):
        end = min(end, 5 / poles.real.max())
    return float(end), float(0.2 / abs(poles).max())
