"""The modes of a model, with names, as a table and a Campbell diagram."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from lpvtoolkit.errors import LPVValueError, printable
from lpvtoolkit.frozen._poles import frequency_and_damping
from lpvtoolkit.grids._axes import Axes
from lpvtoolkit.lti._integrators import poles_about
from lpvtoolkit.lti._scaling import state_scales
from lpvtoolkit.modal._names import Namer
from lpvtoolkit.modal._trajectories import Spectrum, Trajectories, match
from lpvtoolkit.model._data import ModelData
from lpvtoolkit.numerics._arrays import Array, read_only
from lpvtoolkit.numerics._runtime import threads_for
from lpvtoolkit.plotting._campbell import draw_campbell
from lpvtoolkit.system._stored import as_html, unwrap
from lpvtoolkit.system._system import GridLPV

if TYPE_CHECKING:
    from control import ControlPlot

_MOST_LABELLED = 20  # names that fit beside one panel
_HEADER = ("", "Frequency [Hz]", "[rad/s]", "Damping ratio", "Mode")


class Modes:
    """The frozen modes of a model, followed over its grid and named after its states.

    A mode is a real pole or a complex pair; a pair that is real somewhere counts as two. The
    slowest comes first. Its name is the label of the state with the largest `participation`, where
    a position and its rate count as one. A mixed mode is named ``"first + second"``.

    `ModalTransform.modes` follows the modes on a refined grid. ``Modes(G)`` uses the model's own,
    which is quicker, and also takes a model that is discrete or has no signals.

    Parameters
    ----------
    system : GridLPV
        A model whose states mean the same at every point.

    Notes
    -----
    For a mode with the right and left eigenvectors v and w, the participation of state i is ``|vᵢ
    wᵢ| / Σ |vⱼ wⱼ|`` (Pérez-Arriaga, Verghese and Schweppe, 1982). A position and its rate are
    known by a row ẋᵢ = xⱼ, or by labels such as ``pitch`` and ``pitch_rate``. The shares are
    averaged over the grid. A second label follows if it has a third of the largest share, or is the
    largest at some point. OpenFAST's labels are shortened.

    Modes with the same pole have no unique shapes, so their names may be mixed in any way. On a
    coarse grid two modes that veer may be swapped.

    Examples
    --------
    >>> import lpvtoolkit as lpv
    >>> k = lpv.PGrid("k", [4, 9])
    >>> G = lpv.ss([[0, 1], [-k, -0.6]], [[0], [1]], [[1, 0]], 0, states=["heave", "speed"])
    >>> lpv.ModalTransform(G).modes
       Frequency [Hz]  [rad/s]  Damping ratio  Mode
    0  0.318 to 0.477   2 to 3    0.1 to 0.15  heave
    >>> lpv.Modes(G).frequency
    array([[2.],
           [3.]])
    """

    def __init__(self, system: GridLPV) -> None:
        data = unwrap(system)
        if not data.nstates:
            raise LPVValueError("The model has no states, so it has no modes.")
        balanced = data.scaled_states(state_scales(data.A, data.B, data.C))
        with threads_for(data.nstates):
            paths = match(data.domain.shape, [Spectrum(A) for A in balanced.flat.A])
        self._describe(data, paths, data.domain.axes)

    @classmethod
    def _tracked(cls, data: ModelData, paths: Trajectories, axes: Axes) -> "Modes":
        """From trajectories on `axes`, which hold the points of the model's grid."""
        modes = cls.__new__(cls)
        modes._describe(data, paths, axes)
        return modes

    def _describe(self, data: ModelData, paths: Trajectories, axes: Axes) -> None:
        own = _on_own_grid(paths, axes, data.domain.axes)
        poles, noise = _poles_and_noise(own, data)
        frequency, damping = _frequency_and_damping(poles, noise, data)
        order = np.argsort(frequency.mean(axis=0), kind="stable")
        members = order[~_is_mirror_image(own, poles)[order]]
        self._domain = data.domain
        self._namer = Namer(data)
        self._frequency = frequency[:, members]
        self._damping = damping[:, members]
        self._factors = _participation(own)
        self._members = members
        self._names = [self._name_of([member]) for member in members]

    def _name_of(self, trajectories: Sequence[int] | Array) -> str:
        return self._namer.name(self._factors[:, :, trajectories].mean(axis=2))

    def _on_grid(self, values: Array) -> Array:
        return read_only(values.reshape(*self._domain.shape, *values.shape[1:]))

    @property
    def names(self) -> list[str]:
        """One name for each mode. Several modes may have the same."""
        return list(self._names)

    @property
    def frequency(self) -> Array:
        """The natural frequencies in rad/s, as (grid axes…, modes), on the model's own grid."""
        return self._on_grid(self._frequency)

    @property
    def damping(self) -> Array:
        """The damping ratios, shaped like `frequency`. An integrator's is NaN."""
        return self._on_grid(self._damping)

    @property
    def participation(self) -> Array:
        """The participation factors, as (grid axes…, states, modes).

        That of state k is ``abs(v[k] * w[k])`` for the mode's right and left eigenvectors, scaled
        to a sum of 1 over the states. It does not depend on the states' units.
        """
        return self._on_grid(self._factors[:, :, self._members])

    def plot(
        self,
        parameter: str | None = None,
        *,
        Hz: bool = False,
        only: str | Sequence[str | int] | None = None,
        ax: Any = None,
    ) -> "ControlPlot":
        """Plot the Campbell diagram: frequency above damping, over a parameter.

        At most 20 modes are labelled, and the rest are grey. Of more, the stable modes of merely
        numbered states, such as ``lag12``, give way first, and then the best damped.

        Parameters
        ----------
        parameter : str, optional
            The first one by default. A mode has a line for each value of the others.
        Hz : bool, optional
            Show frequencies in Hz instead of rad/s.
        only : str, or list of str and int, optional
            Draw only these modes, given by a part of their names or by their numbers.
        ax : two Axes, optional
            Where to draw.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> k = lpv.PGrid("k", [4, 9])
        >>> G = lpv.ss([[-k, 1], [0, -20]], [[0], [1]], [[1, 0]], 0, states=["tank", "valve"])
        >>> plot = lpv.Modes(G).plot(Hz=True, only="tank")
        """
        axis = 0 if parameter is None else self._domain.position(parameter)
        values = self._domain.axes[axis]
        shown = self._chosen(only)
        frequency, damping = (
            np.moveaxis(each[..., shown], axis, 0).reshape(len(values), -1, len(shown))
            for each in (self.frequency, self.damping)
        )
        labelled = self._worth_a_label(shown)
        names = {k: self._names[mode] for k, mode in enumerate(shown) if mode in labelled}
        label = self._domain.plot_axis(parameter)[1]
        return draw_campbell(values, label, frequency, damping, names, Hz, ax)

    def _chosen(self, only: Any) -> list[int]:
        everyone = range(len(self._names))
        if only is None:
            return list(everyone)
        chosen: set[int] = set()
        for key in list(only) if np.ndim(only) and len(only) else [only]:
            if isinstance(key, str):
                found = [k for k in everyone if key.casefold() in self._names[k].casefold()]
            else:
                found = [k for k in everyone if isinstance(key, int | np.integer) and k == key]
            if not found:
                raise LPVValueError(
                    f"No mode matches {key!r}. Give a part of one of modes.names, or a number "
                    f"from 0 to {everyone[-1]}."
                )
            chosen.update(found)
        return sorted(chosen)

    def _worth_a_label(self, shown: list[int]) -> list[int]:
        if len(shown) <= _MOST_LABELLED:
            return shown
        factors = self._factors[:, :, self._members]
        telling = [k for k in shown if self._namer.is_telling(factors[:, :, k])]
        least_damping = np.nan_to_num(self._damping, nan=np.inf).min(axis=0)
        unstable = [k for k in shown if least_damping[k] < 0 and k not in telling]
        candidates = telling + unstable if telling else shown
        return sorted(candidates, key=lambda k: least_damping[k])[:_MOST_LABELLED]

    def _rows(self) -> list[tuple[str, ...]]:
        modes = zip(self._frequency.T, self._damping.T, self._names, strict=True)
        return [
            (str(k), _span(omega / (2 * np.pi)), _span(omega), _span(zeta), name)
            for k, (omega, zeta, name) in enumerate(modes)
        ]

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        rows = [_HEADER, *self._rows()]
        widths = [max(len(row[k]) for row in rows) for k in range(len(_HEADER) - 1)]
        lines = ("  ".join([*map(str.rjust, row, widths), row[-1]]) for row in rows)
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            cells = (f'<{tag} style="text-align: left">{as_html(text)}</{tag}>' for text in row)
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line(row, "td") for row in self._rows())
        return f'<table class="tex2jax_ignore mathjax_ignore">{line(_HEADER, "th")}{body}</table>'


def _on_own_grid(paths: Trajectories, refined: Axes, own: Axes) -> Trajectories:
    pairs = zip(refined, own, strict=True)
    indices = [abs(fine[:, None] - coarse).argmin(axis=0) for fine, coarse in pairs]
    points = np.ravel_multi_index(np.ix_(*indices), paths.shape).ravel()
    spectra = [paths.spectra[point] for point in points.tolist()]
    return Trajectories(tuple(map(len, own)), spectra, paths.order[points], root=0)


def _is_mirror_image(paths: Trajectories, poles: Array) -> Array:
    """Which trajectories only repeat their conjugates, at every point."""
    partners = np.take_along_axis(np.argsort(paths.order), paths.gather("partner"), axis=1)
    is_lower = poles.imag < 0
    has_one_partner = (partners == partners[0]).all(axis=0)
    return np.asarray(is_lower.all(axis=0) | (has_one_partner & is_lower[0]))


def _participation(paths: Trajectories) -> Array:
    """As (points, states, trajectories). Where the products underflow, the mode shapes stand in."""
    products = paths.gather("participation")
    factors = np.where(products.any(axis=1, keepdims=True), products, abs(paths.gather("vectors")))
    return np.asarray(factors / factors.sum(axis=1, keepdims=True))


def _poles_and_noise(paths: Trajectories, data: ModelData) -> tuple[Array, Array]:
    """The poles, with integrators exact, and how far rounding may have moved them.

    One that is lost in the rounding of the whole A is judged again among the states that act on
    one another, so a slow lag is no integrator for standing beside a fast one.
    """
    poles, noise = paths.gather("raw_values"), paths.gather("noise")
    balanced = data.scaled_states(state_scales(data.A, data.B, data.C)).flat.A
    for k in np.flatnonzero((abs(_growth(poles, data)) <= noise).any(axis=1)):
        count, labels = connected_components(balanced[k] != 0, connection="strong")
        blocks = [Spectrum(balanced[k][np.ix_(labels == j, labels == j)]) for j in range(count)]
        values = np.concatenate([block.raw_values for block in blocks])
        noise[k] = np.concatenate([block.noise for block in blocks])[_nearest(poles[k], values)]
        settled = poles_about(data.flat.A[k], data.centre) + data.centre
        poles[k] = settled[_nearest(poles[k], settled)]
    return poles, noise


def _nearest(poles: Array, others: Array) -> Array:
    return np.asarray(linear_sum_assignment(abs(poles[:, None] - others))[1])


def _growth(poles: Array, data: ModelData) -> Array:
    return abs(poles) - 1 if data.is_discrete else poles.real


def _frequency_and_damping(poles: Array, noise: Array, data: ModelData) -> tuple[Array, Array]:
    """As `GridLPV.damp` gives them, but in the trajectories' order and free of rounding's signs."""
    frequency, damping, _ = frequency_and_damping(data, poles[..., None])
    is_undamped = (abs(_growth(poles, data)) <= noise) & (abs(poles - data.centre) > noise)
    return frequency[..., 0], np.where(is_undamped, 0.0, damping[..., 0])


def _span(values: Array) -> str:
    """The range over the grid, to three digits."""
    known = values[~np.isnan(values)]
    if not known.size:
        return "-"
    low, high = (f"{float(f'{end:.3g}') + 0.0:g}" for end in (known.min(), known.max()))
    return low if low == high else f"{low} to {high}"
