"""H∞ designs from weights: mixed sensitivity, and loop shaping (McFarlane and Glover, 1992)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lpvtoolkit.analysis._margin import Shaping
from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.model._labels import default_labels, joined_labels
from lpvtoolkit.model._network import Network, Wiring
from lpvtoolkit.operations._algebra import negate
from lpvtoolkit.operations._networks import closed, four_block, series
from lpvtoolkit.operations._wiring import append
from lpvtoolkit.parameters._domain import common_domain
from lpvtoolkit.parameters._function_basis import BasisSpec
from lpvtoolkit.synthesis._design import Design
from lpvtoolkit.synthesis._hinf import OutputFeedback
from lpvtoolkit.synthesis._plant import with_signals
from lpvtoolkit.synthesis._problem import Loop, Options
from lpvtoolkit.synthesis._synthesise import synthesise
from lpvtoolkit.system._preconditions import fitted_weight, for_lmis
from lpvtoolkit.system._system import GridLPV


def mixsyn(
    plant: GridLPV,
    w1: Any = None,
    w2: Any = None,
    w3: Any = None,
    basis: BasisSpec | None = None,
    *,
    backoff: float = 1.05,
    refine: bool = False,
    rate_term: bool = True,
    max_pole: float | None = None,
    solver: str | None = None,
) -> Design:
    """A controller that bounds the L2 gain of ``[w1 S; w2 K S; w3 T]``.

    As in `control.mixsyn`, the controller acts on the error r − y, so the loop from r to y is
    ``(plant * K).feedback()``.

    Parameters
    ----------
    plant : GridLPV
        The plant.
    w1, w2, w3 : system, array or number, optional
        Stable weights on the error, the control and the output. They may depend on the
        parameters. A SISO weight acts on every channel.
    basis, backoff, refine, rate_term, max_pole, solver : optional
        As for `hinfsyn`.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2, 3], rate=1), 1, 1, 0)
    >>> lpv.mixsyn(G, w1=ct.tf([0.5, 1], [1, 0.01]), w2=0.1, max_pole=100).gamma < 1
    True
    """
    data = for_lmis(plant, "Synthesis")
    p, m = data.shape
    given = {"w1": (w1, p), "w2": (w2, m), "w3": (w3, p)}
    weights = {
        name: fitted_weight(w, data, name, inputs=size)
        for name, (w, size) in given.items()
        if w is not None
    }
    if not weights:
        raise LPVValueError("Give at least one of the weights w1, w2 and w3.")
    options = Options.checked(backoff, refine, rate_term, max_pole, solver)
    return synthesise(_MixedSensitivity(data, p, m, weights), basis, options)


def ncfsyn(
    plant: GridLPV,
    w1: Any = None,
    w2: Any = None,
    basis: BasisSpec | None = None,
    *,
    backoff: float = 1.05,
    refine: bool = False,
    rate_term: bool = True,
    max_pole: float | None = None,
    solver: str | None = None,
) -> Design:
    """Glover-McFarlane loop shaping: robustly stabilise the shaped plant ``w2 * plant * w1``.

    The controller includes the weights and is for negative feedback: ``plant.feedback(K)``. The
    shaped loop has a coprime margin of 1 / γ or more. ``closed_loop`` is its four-block system.

    Parameters
    ----------
    plant : GridLPV
        The plant.
    w1, w2 : system, array or number, optional
        Weights before and after the plant. A SISO weight acts on every channel.
    basis, backoff, refine, rate_term, max_pole, solver : optional
        As for `hinfsyn`.

    Examples
    --------
    >>> import control as ct, lpvtoolkit as lpv
    >>> G = lpv.ss(-lpv.PGrid("k", [1, 2, 3], rate=1), 1, 1, 0)
    >>> lpv.ncfsyn(G, w1=ct.tf([1, 2], [1, 0]), max_pole=100).gamma < 2
    True
    """
    data = for_lmis(plant, "Synthesis")
    before = fitted_weight(w1, data, "w1", outputs=data.shape[1])
    after = fitted_weight(w2, data, "w2", inputs=data.shape[0])
    options = Options.checked(backoff, refine, rate_term, max_pole, solver)
    return synthesise(
        _LoopShaping(data, after.shape[0], before.shape[1], before, after), basis, options
    )


@dataclass(frozen=True)
class _AroundPlant(OutputFeedback):
    """Output feedback whose controller is for a negative loop with the plant."""

    def connect(self, gains: ModelData) -> Loop:
        return replace(
            super().connect(gains), controller=self._named(gains), plant=negate(self.plant)
        )

    def _named(self, controller: ModelData) -> ModelData:
        inputs = default_labels("input", self.plant.shape[0])
        outputs = joined_labels("output", self.plant.inputs, swapped="input")
        return replace(controller, inputs=inputs, outputs=outputs)


@dataclass(frozen=True)
class _MixedSensitivity(_AroundPlant):
    """The inputs are the reference r and u. The outputs are the weighted signals, and r − y."""

    weights: dict[str, ModelData]

    @cached_property
    def generalised(self) -> Network:
        G = self.plant
        p, m = G.shape
        y = np.eye(p)
        r, u = np.split(np.eye(p + m), [p])
        # Each signal as a multiple of the plant's output, plus a multiple of (r, u).
        signals = {"w1": (-y, r), "w2": (np.zeros((m, p)), u), "w3": (y, 0 * r)}
        used = [*(signals[name] for name in self.weights), (-y, r)]
        out, direct = (np.vstack(column) for column in zip(*used, strict=True))
        unweighted = with_signals(G, G.B @ u, out @ G.C, out @ G.D @ u + direct)
        return series(
            [unweighted, append([*self.weights.values(), fitted_weight(None, G, "", inputs=p)])]
        )


@dataclass(frozen=True)
class _LoopShaping(_AroundPlant):
    """The four-block problem of the shaped plant. The returned controller holds the weights."""

    before: ModelData
    after: ModelData

    @cached_property
    def generalised(self) -> Network:
        before = self.before.on(common_domain([self.plant.domain, self.before.domain]))
        return four_block([before, self.plant, self.after])

    def connect(self, gains: ModelData) -> Loop:
        loop = super().connect(gains)
        parts = [part.on(gains.domain) for part in (self.after, gains, self.before)]
        whole = series(parts).on_axes(gains.domain.axes)
        networks = loop.networks
        if self.before.domain.grids or self.after.domain.grids:
            networks = [*networks, self._returned_loop(gains)]
        shaping = Shaping(self.before, self.after, gains)
        return replace(loop, controller=self._named(whole), networks=networks, shaping=shaping)

    def _returned_loop(self, gains: ModelData) -> Network:
        """The four-block loop with the weights and the gains interpolated as one, as returned."""
        p = self.nmeas
        m = self.ncon
        noutputs, ninputs = self.plant.shape
        parts = append([part.on(gains.domain) for part in (self.before, self.after, gains)])
        u, shaped_y, v = np.split(np.eye(ninputs + p + m), [ninputs, ninputs + p])
        at_output, at_input, y = np.split(np.eye(p + m + noutputs), [p, p + m])
        error = np.eye(m + noutputs + p)[-p:]
        wiring = Wiring(
            loop=np.vstack([v, np.zeros((noutputs, u.shape[1])), -shaped_y]),
            into=np.vstack([at_input, y, -at_output]),
            out=np.vstack([0 * shaped_y, v, u]),
            out_of_inputs=np.vstack([-error, np.zeros((m + ninputs, error.shape[1]))]),
        )
        loop = closed(Network.of(Network(parts, wiring).on_axes(gains.domain.axes)), self.plant)
        states = np.arange(loop.whole.nstates)
        before, others, plant = np.split(states, [self.before.nstates, parts.nstates])
        return replace(loop, whole=loop.whole.keep_states(np.r_[before, plant, others]))
