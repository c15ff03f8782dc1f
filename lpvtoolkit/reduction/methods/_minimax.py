"""The frozen system of a given order whose graph is nearest to another's at the worst frequency.

The normalised factors [N; M] of a first approximant are Θ₀ Φ(s), with Θ₀ = [C_F, D_F] and
Φ(s) = [(sI − A_F)⁻¹ B_F; I]. Every system of that order nearby has the graph Θ Φ(s) for some real
Θ, and every Θ gives stable factors. So the chordal distance is a smooth function of Θ alone. Its
peak over frequency is replaced by a p-norm, which is minimised for growing p.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from lpvtoolkit.lti._factors import from_factors, normalised_factors
from lpvtoolkit.lti._frequency import Response, sample_frequencies
from lpvtoolkit.lti._nugap import FrozenGap, frozen_gap
from lpvtoolkit.lti._weighting import FrozenWeights
from lpvtoolkit.numerics._arrays import Array, Matrices, adjoint, apply, block_diagonal, square_root

_SQUARINGS = (3, 5, 5, 7)  # p = 18, 66, 66 and 258; the last is within about 2 % of the peak
_STEPS = 80  # for each p; on the reference models, twice as many gain under 3 %
_MEMORY = 30  # of L-BFGS, whose own work is small beside that of the cost
_STAY = 1e-3  # the price of a change as large as the ν-gap, which keeps idle directions at rest
_OPEN_LOOP = 0.3  # the same in the open loop; it costs 1 % of the ν-gap, and halves errors in time
_HIGH_GAIN = 5  # above it that price falls, or integrators would make the problem stiff
_PER_DECADE = 18  # denser than for a search, since the fit would hide errors between samples
_UNSAMPLED = 0.98  # the sampled peak, beside the true one
_BEYOND = 30  # past the poles by this factor, the distance has levelled out
_PAST_SLACK = 100  # and past a shift by this one, its effect on all but undamped modes
_BESIDE_PEAK = np.array([0.98, 1.0, 1.02])  # samples added where the true peak was missed
_LEAST_GAIN = 1e-6  # of Wi, beside its largest, in a direction that it leaves out
_OFF_AXIS = 1e-9  # keeps the responses finite at an undamped pole


class Approximant(NamedTuple):
    """A frozen system, its ν-gap to the full one, and the change Θ − Θ₀ that made it."""

    system: Matrices
    gap: float
    change: Array


@dataclass(frozen=True)
class Target:
    """What a frozen system G should come near to.

    Attributes
    ----------
    full : Response
        The system to which the ν-gap of Wo G Wi is measured.
    kept : ndarray or None
        A pair (a, b), to leave the response at the real point s = a / b as it is.
    slack : float
        The distance to a second line left of the axis, on which the fit must lose nothing. So it
        cannot lean on a shift that is larger than the one that will be stated.
    """

    full: Response
    weights: FrozenWeights | None = None
    kept: Array | None = None
    slack: float = 0.0

    def gap(self, system: Matrices) -> FrozenGap:
        """The ν-gap of a system."""
        return frozen_gap(self.full, self._response(system))

    def winds_alike(self, system: Matrices) -> bool:
        """Whether the winding condition holds on the second line."""
        pair = self.full, self._response(system)
        return frozen_gap(*(each.shifted(-self.slack) for each in pair)).winding_holds

    def _response(self, system: Matrices) -> Response:
        return Response(self.weights.around(system) if self.weights else system)


def nearest_graph(
    target: Target, start: Matrices, enough: float, guess: Array | None = None
) -> Approximant:
    """The best system found, or the first whose ν-gap is `enough`. It is no worse than `start`.

    `guess` is the change that served a similar system.
    """
    gap = target.gap(start)
    noutputs, ninputs = start.D.shape
    best = Approximant(start, gap.value, np.zeros((noutputs + ninputs, len(start.A) + ninputs)))
    if not enough < best.gap < 1:
        return best
    # Where a mode on the axis is hidden there are no factors, and the start must do.
    with suppress(np.linalg.LinAlgError):
        factors = normalised_factors(start)
        marks = np.r_[np.linalg.eigvals(factors.A), gap.first.poles, gap.second.poles, gap.loop]
        omega = sample_frequencies(marks, _PER_DECADE, _BEYOND)
        fit = _Fit(target, factors, omega, gap.value)
        x = fit.start_from(guess)
        must_wind_alike = target.slack > 0 and target.winds_alike(start)
        for squarings in _SQUARINGS[1:] if x.any() else _SQUARINGS:
            x = fit.minimise(x, squarings, enough)
            system = fit.system(x)
            gap = target.gap(system)
            is_sound = not must_wind_alike or target.winds_alike(system)
            if gap.value < best.gap and is_sound:
                best = Approximant(system, gap.value, fit.change(x))
            if best.gap <= enough:
                break
            omega = np.union1d(omega, min(gap.frequency, _BEYOND * omega[-1]) * _BESIDE_PEAK)
            fit.sample(omega)
    return best


class _Fit:
    """The weighted graph K = W Θ Φ Z at some frequencies, as a function of a vector x.

    W = diag(Wo, Wi⁻¹), and Z makes K orthonormal at the start. Row i of Θ − Θ₀ is xᵢ Sᵢ, where Sᵢ
    is chosen so that a unit step in x changes K by one ν-gap in the mean over the frequencies.
    """

    def __init__(self, target: Target, factors: Matrices, omega: Array, gap: float) -> None:
        A, B, C, D = self._factors = factors
        self._target = target
        self._gap = gap
        self._peak = gap  # over the samples, at the latest x
        self._states = Response(Matrices(A, B, np.eye(len(A)), np.zeros_like(B)))
        self._start = np.hstack([C, D])
        self.sample(omega)

        directions = np.eye(self._start.shape[1])
        if target.kept is not None:  # these rows times Φ(a / b) vanish
            a, b = target.kept
            directions = scipy.linalg.orth(np.hstack([a * np.eye(len(A)) - b * A, -b * B]).T).T
        Phi = directions @ self._Phi
        reach = np.ones((len(self._K), len(C))) if self._W is None else (abs(self._W) ** 2).sum(1)
        rows = np.repeat(reach.T, B.shape[1], axis=1)
        means = np.array([(Phi * row @ adjoint(Phi)).real for row in rows]) / len(self._K)
        self._S = gap * np.linalg.inv(square_root(means)) @ directions
        self.size = len(C) * len(directions)

    def sample(self, omega: Array) -> None:
        """Work on these frequencies from now on."""
        slack = self._target.slack
        s = (1j + _OFF_AXIS) * omega
        s = np.r_[s, s[omega < _PAST_SLACK * slack] - slack]
        full, self._W = _weighted_graph(self._target, s)
        self._U = np.linalg.qr(_above_identity(full)).Q
        Phi = _above_identity(self._states(s))
        self._K, R = np.linalg.qr(self._weigh(self._start @ Phi))
        self._Phi = np.hstack(list(Phi @ np.linalg.inv(R)))

        # Where the start is worse on the second line than on the axis, it may stay so.
        distances = np.linalg.norm(self._outside(self._K), 2, axis=(1, 2), keepdims=True)
        self._shares = self._gap / np.maximum(distances, self._gap)

        # To first order, a change ΔK changes the open loop by [I, −G] ΔK M⁻¹.
        sizes = np.linalg.norm(full, axis=(1, 2), keepdims=True)
        M_inverse = np.linalg.inv(self._K[:, full.shape[1] :])
        self._open_loop = full, M_inverse / np.hypot(1, sizes) / np.maximum(sizes / _HIGH_GAIN, 1)

    def _weigh(self, stack: Array) -> Array:
        return stack if self._W is None else self._W @ stack

    def _outside(self, K: Array) -> Array:
        """The part of K that is orthogonal to the full system's graph."""
        return np.asarray(K - self._U @ (adjoint(self._U) @ K))

    def start_from(self, guess: Array | None) -> Array:
        """The x that comes nearest to a change, unless no change does better."""
        starts = [np.zeros(self.size)]
        if guess is not None:
            starts.append(apply(np.linalg.pinv(self._S.mT), guess).ravel())
        return min(starts, key=lambda x: self.cost(x, _SQUARINGS[0])[0])

    def minimise(self, x: Array, squarings: int, enough: float) -> Array:
        """Descend from x for p = 2 (2^squarings + 1), until the sampled peak is below `enough`."""

        def stop_if_enough(_: Array) -> None:
            if self._peak <= _UNSAMPLED * enough:
                raise StopIteration

        found = scipy.optimize.minimize(
            self.cost,
            x,
            args=(squarings,),
            method="L-BFGS-B",
            jac=True,
            callback=stop_if_enough,
            options={"maxiter": _STEPS, "maxcor": _MEMORY},
        )
        return np.asarray(found.x)

    def cost(self, x: Array, squarings: int) -> tuple[float, Array]:
        """The logarithm of the p-norm of the distances, plus the prices of x, and its gradient."""
        count, _, inputs = self._K.shape
        change = (self.change(x) @ self._Phi).reshape(-1, count, inputs).swapaxes(0, 1)
        change = self._weigh(change)
        K = self._K + change
        outside = self._shares * self._outside(K)
        H_inverse = np.linalg.inv(adjoint(K) @ K)
        # The eigenvalues of Λ are the squared sines of the angles between the graphs.
        Lambda = H_inverse @ (adjoint(outside) @ outside)
        top = np.trace(Lambda, axis1=1, axis2=2).real.max()  # keeps the powers from underflow
        Lambda = Lambda / top
        power = np.linalg.matrix_power(Lambda, 2**squarings)
        sums = np.einsum("kij,kji->k", power, Lambda).real
        total = sums.sum()
        self._peak = np.sqrt(top * sums.max() ** (1 / (2**squarings + 1)))
        value = np.log(top) / 2 + np.log(total) / (2 * (2**squarings + 1))

        by_K = (self._shares * outside / top - K @ Lambda) @ (power @ H_inverse) / total
        G, right = self._open_loop
        moved = (change[:, :-inputs] - G @ change[:, -inputs:]) @ right
        price = _OPEN_LOOP / (count * self._gap**2)
        value += price * np.vdot(moved, moved).real / 2
        pull = price * moved @ adjoint(right)
        by_K += np.concatenate([pull, -adjoint(G) @ pull], axis=1)

        by_change = by_K if self._W is None else adjoint(self._W) @ by_K
        by_change = by_change.swapaxes(0, 1).reshape(-1, count * inputs)
        by_x = apply(self._S, (by_change.conj() @ self._Phi.T).real).ravel()
        return float(value + _STAY * (x @ x) / (2 * inputs)), by_x + _STAY / inputs * x

    def system(self, x: Array) -> Matrices:
        """N M⁻¹ for the graph at x."""
        A, B, _, _ = self._factors
        C, D = np.hsplit(self._start + self.change(x), [len(A)])
        return from_factors(Matrices(A, B, C, D))

    def change(self, x: Array) -> Array:
        """Θ − Θ₀."""
        return apply(self._S.mT, x.reshape(len(self._S), -1))


def _weighted_graph(target: Target, s: Array) -> tuple[Array, Array | None]:
    """The full response, and the W that takes a graph of G to one that is compared with it."""
    if not target.weights:
        return target.full(s), None
    after, before = (Response(weight)(s) for weight in target.weights)
    # With Wi = U Σ V*, two systems Wo G Wi are as far apart as the two Wo G U Σ, where Σ is square.
    U, gains, Vh = np.linalg.svd(before)
    inputs = U.shape[-1]
    gains = np.maximum(_with_columns(gains, inputs), _LEAST_GAIN * gains[:, :1])
    full = _with_columns(target.full(s) @ adjoint(Vh), inputs)
    return full, block_diagonal([after, adjoint(U) / gains[..., None]])


def _above_identity(stack: Array) -> Array:
    count, _, columns = stack.shape
    identity = np.broadcast_to(np.eye(columns), (count, columns, columns))
    return np.concatenate([stack, identity], axis=1)


def _with_columns(stack: Array, count: int) -> Array:
    """Cut the last axis to a length, or fill it with zeros."""
    zeros = np.zeros((*stack.shape[:-1], count))
    return np.concatenate([stack, zeros], axis=-1)[..., :count]
