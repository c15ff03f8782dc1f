"""Whether a file's model is discrete, and with which sample time."""

import numpy as np

from lpvtoolkit.errors import LPVValueError, warn
from lpvtoolkit.io._contents import Surroundings, is_numeric, matches
from lpvtoolkit.io._raw import RawModel, at_point
from lpvtoolkit.model._data import Timebase
from lpvtoolkit.numerics._arrays import Array
from lpvtoolkit.numerics._precision import STILL

PERIOD = r"ts|dt|sampletime"
_OTHER_PERIOD = r"tsa?mp(l|le|ling)?|(samp|sample|sampling)(time|period|interval)|tsd|tss"
# These may as well be a solver's step, or a frequency in Hz or rad/s.
_VAGUE = r"timestep|tstep|stepsize|deltat|period|fs|(samp|sample|sampling)(rate|freq|frequency)"
ANY_PERIOD = f"{PERIOD}|{_OTHER_PERIOD}|{_VAGUE}"

_POINTS_JUDGED = 3  # the ends and the middle; poles of large models are costly
_MOST_GROWTH = 1.5  # in one step; nobody samples an unstable mode more slowly
_ASK = "Pass dt= (--dt) with the sample time, or dt=0 for continuous time."


def agreed_timebase(stated: Timebase, given: Timebase) -> Timebase:
    """The timebase of a model that states its own. `given` may settle it, but not change it."""
    if given is None:
        return stated
    if stated is None or (stated is True and given):
        return given
    if (given is True and stated) or np.isclose(stated, given, atol=0):
        return stated
    kind = f"discrete, with dt = {stated}" if stated else "in continuous time"
    raise LPVValueError(
        f"The file says that the model is {kind}, and dt= is {given}. Leave out dt=, and convert "
        "the model with sample() or to_continuous() if need be."
    )


def settle_timebase(raw: RawModel, place: Surroundings, given: Timebase) -> None:
    """Take the model's own sample time, the given one, or one that stands in the file."""
    if raw.dt is not None or given is not None:
        raw.sources.setdefault("sample time", "dt=")
        raw.dt = agreed_timebase(raw.dt, given)
        return
    nearest = place.around(PERIOD)[:1]
    if nearest and is_numeric(place.contents.variables[nearest[0]]):
        _take(raw, place, nearest[0])
        if raw.dt and _is_stable_only_if_continuous(_poles(raw)):
            warn(
                f"{nearest[0]} is taken as the sample time, but the poles look like those of a "
                "continuous-time model. Pass dt=0 (--dt 0) if it is one, or else the sample time."
            )
    else:
        _infer(raw, place)


def _take(raw: RawModel, place: Surroundings, name: str) -> None:
    periods = place.contents.numbers(name)
    if len(periods) > 1:
        raise LPVValueError(
            f"The sample times in {name} differ. Resample the models to one, or pass dt= if "
            f"{name} is something else."
        )
    raw.dt = True if (periods < 0).any() else float(periods.sum())
    raw.sources["sample time"] = name


def _infer(raw: RawModel, place: Surroundings) -> None:
    """A sample time further away, or under another name, counts only if the poles bear it out."""
    raw.dt = 0
    numbers = {name: place.contents.numbers(name) for name in place.anywhere(ANY_PERIOD)}
    hints = {name: each.real for name, each in numbers.items() if each.any()}
    if not hints:
        if _has_positive_trace(raw) and _looks_discrete(_poles(raw)):
            warn(
                "The file gives no sample time, so the model is read in continuous time, where it "
                f"is unstable. Its poles look like those of a discrete model. {_ASK}"
            )
        return
    poles = _poles(raw)
    single = {name: each[0] for name, each in hints.items() if len(each) == 1}
    clear = [name for name in single if not matches(_VAGUE, place.untagged(name))]
    shown = ", ".join(f"{name} = {single[name]:g}" if name in single else name for name in hints)
    if _looks_continuous(poles):
        if clear:
            warn(
                f"The file has {shown}, but the poles look like those of a continuous-time "
                f"model, and it is read as one. {_ASK}"
            )
    elif _looks_discrete(poles) and len({single[name] for name in clear}) == 1:
        _take(raw, place, clear[0])
    else:
        raise LPVValueError(f"It is not clear if the model is discrete, with {shown}. {_ASK}")


def _state_matrices(raw: RawModel) -> list[Array]:
    """At a few points. Unfit ones are left to the checks that can name their point."""
    found = []
    for point in np.unique(np.linspace(0, raw.count - 1, _POINTS_JUDGED).astype(int)):
        A = at_point(raw.matrices["A"], point)
        if A is None or np.shape(A) != (len(A), len(A)) or not np.size(A):
            continue
        E = at_point(raw.matrices.get("E", [None]), point)
        if np.shape(E) == np.shape(A) and np.isfinite([A, E]).all():
            try:
                A = np.linalg.solve(E, A)
            except np.linalg.LinAlgError:
                continue
        if np.isfinite(A).all():
            found.append(A)
    return found


def _has_positive_trace(raw: RawModel) -> bool:
    """A cheap test that spares nearly every continuous-time model its eigenvalues."""
    return all(np.trace(A).real > 0 for A in _state_matrices(raw))


def _poles(raw: RawModel) -> Array:
    return np.concatenate([np.zeros(0), *map(np.linalg.eigvals, _state_matrices(raw))])


def _sides(poles: Array) -> tuple[int, int]:
    """How many poles lie left and right of the imaginary axis."""
    margin = STILL * abs(poles).max(initial=0)
    return int(np.sum(poles.real < -margin)), int(np.sum(poles.real > margin))


def _looks_discrete(poles: Array) -> bool:
    """Sampling maps modes into the unit disc or near it, and the slow ones to its right half."""
    left, right = _sides(poles)
    return right > left and abs(poles).max() <= _MOST_GROWTH


def _looks_continuous(poles: Array) -> bool:
    left, right = _sides(poles)
    is_too_fast = (abs(poles) > _MOST_GROWTH) & (poles.real < 1)
    return bool(is_too_fast.any() or (left and not right))


def _is_stable_only_if_continuous(poles: Array) -> bool:
    _, right = _sides(poles)
    return not right and abs(poles).max(initial=0) > _MOST_GROWTH
