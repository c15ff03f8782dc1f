"""Where the scheduling parameters of a nonlinear loop come from."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lpvtoolkit.errors import LPVValueError


@dataclass(frozen=True)
class Source:
    """A parameter as a function of some signals, which are passed by name."""

    function: Callable[..., Any] | None
    signals: tuple[str, ...]

    def __call__(self, known: Mapping[str, float]) -> float:
        """Its value."""
        if self.function is None:
            return known[self.signals[0]]
        return float(self.function(**{name: known[name] for name in self.signals}))


def read_schedule(
    schedule: Any, parameters: Sequence[str], signals: Sequence[str]
) -> dict[str, Source]:
    """The source of each parameter that the user names. The others are inputs of the loop."""
    if schedule is None:
        return {}
    if not isinstance(schedule, Mapping):
        raise LPVValueError(
            f"The schedule is a {type(schedule).__name__}. Give a dictionary from parameters to "
            f"signals, such as {{{parameters[0]!r}: {signals[0]!r}}}."
        )
    outside = [name for name in parameters if name not in schedule]
    sources = {}
    for name, given in schedule.items():
        if name not in parameters:
            raise LPVValueError(
                f"The schedule names {name!r}, but the parameters are {list(parameters)}."
            )
        sources[name] = _source(name, given, list(dict.fromkeys([*signals, *outside])))
    return sources


def _source(name: str, given: Any, signals: list[str]) -> Source:
    if isinstance(given, str):
        source = Source(None, (given,))
    elif callable(given):
        arguments = inspect.signature(given).parameters.values()
        takes_all = any(each.kind == each.VAR_KEYWORD for each in arguments)
        named = [
            each.name for each in arguments if each.name in signals or each.default is each.empty
        ]
        source = Source(given, tuple(signals if takes_all else named))
    else:
        raise LPVValueError(
            f"The schedule gives {name} a {type(given).__name__}. Give a signal's name, or a "
            f"function of signals by name. Leave {name} out to make it an input of the loop."
        )
    for signal in source.signals:
        if signal not in signals:
            raise LPVValueError(
                f"{name} is scheduled on {signal!r}, but the signals are {signals}."
            )
    return source
