"""The interface of a layout."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from lpvtoolkit.io._contents import Contents
from lpvtoolkit.io._numbering import Numbering
from lpvtoolkit.io._raw import RawModel


@dataclass(frozen=True)
class Candidate:
    """A model that a layout has recognised. Finding it is cheap, and only `read` may fail."""

    name: str  # the variable by which the user chooses it
    contents: Contents
    read: Callable[[], RawModel]
    members: tuple[str, ...] = ()  # other candidates that are its points
    matrices: dict[str, str] = field(default_factory=dict)  # if they are plain: their variables
    numbering: Numbering | None = None


Layout = Callable[[Contents], Iterator[Candidate]]
