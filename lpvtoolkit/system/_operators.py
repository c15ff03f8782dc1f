"""The operators and interconnection methods of a gridded system."""

from typing import Any, Self

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.model._labels import Names, find_labels
from lpvtoolkit.operations import _algebra, _wiring
from lpvtoolkit.parameters._checks import real_number, whole_number
from lpvtoolkit.system._arithmetic import SystemArithmetic
from lpvtoolkit.system._stored import Stored, operand_data, unwrap


class Operators(SystemArithmetic, Stored):
    """The part of `GridLPV` that connects it to other systems."""

    def __getitem__(self, key: Any) -> Self:
        if not isinstance(key, tuple) or len(key) != 2:
            raise LPVValueError(
                "Select signals with G[outputs, inputs]. For one point, use G.at(…)."
            )
        data = unwrap(self)
        outputs = find_labels("output", data.outputs, key[0])
        inputs = find_labels("input", data.inputs, key[1])
        return self._of(_algebra.select(data, outputs, inputs))

    def inv(self) -> Self:
        """The inverse system. D must be square and invertible.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 1).inv().at(1).poles()
        array([-2.+0.j])
        """
        return self._of(_algebra.invert(unwrap(self)))

    def feedback(
        self,
        other: Any = 1,
        sign: float = -1,
        *,
        inputs: Names = None,
        outputs: Names = None,
        states: Names = None,
        name: str | None = None,
    ) -> Self:
        """The loop with `other` in the return path, negative by default.

        ::

            r ──→(+)──→ self ──┬──→ y
                  ↑ sign       │
                  └── other ←──┘

        The keywords name the result. A scalar gain acts on every channel of a square system.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0).feedback(3).at(2).poles()
        array([-5.+0.j])
        """
        own = unwrap(self)
        loop = _algebra.feedback(own, operand_data(other, own.domain), real_number(sign, "sign"))
        return self._of(loop, name, inputs, outputs, states)

    def lft(self, other: Any, nu: int = -1, ny: int = -1) -> Self:
        """Close the last `nu` inputs and last `ny` outputs through `other`, with a positive sign.

        ::

            w ──→┌──────┐──→ z
                 │ self │
            ┌─→u └──────┘ y ─┐
            └───── other ←───┘

        By default as many signals are closed as can be. Further signals of `other` stay open.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> P = lpv.ss(-lpv.PGrid("k", [1, 2]), [[1, 1]], [[1], [1]], 0)
        >>> P.lft(-3).at(2).poles()
        array([-5.+0.j])
        """
        own = unwrap(self)
        nu = whole_number(nu, "nu", -1)
        ny = whole_number(ny, "ny", -1)
        return self._of(_algebra.lft(own, operand_data(other, own.domain), nu, ny))

    def append(self, other: Any) -> Self:
        """Our system and another side by side, unconnected.

        Examples
        --------
        >>> import lpvtoolkit as lpv
        >>> lpv.ss(-lpv.PGrid("k", [1, 2]), 1, 1, 0).append(2).shape
        (2, 2)
        """
        own = unwrap(self)
        return self._of(_wiring.append([own, operand_data(other, own.domain)]))
