"""The text of a controller in C99. It takes the steps of `Runtime.step`, from the same tables."""

import json
import re
import textwrap
from collections.abc import Iterable
from string import Template
from typing import Any

import numpy as np

from lpvtoolkit.implementation._tables import Table, Tables

_HEADER = Template("""\
/* A gain-scheduled controller, written by lpvtoolkit. Export it again rather than edit it.
 *
$description
 */
#ifndef ${NAME}_LPV_H
#define ${NAME}_LPV_H

#ifdef __cplusplus
extern "C" {
#endif

$constants

typedef struct {
$members
} ${name}_state;

/* Start from a zero state. Call it before the first step. */
void ${name}_reset(${name}_state *state);

/* Give this sample's outputs, and advance the state. The parameters are clamped to their ranges.
 * If an input is NaN or infinite, or the result overflows, the state stays as it was, the last
 * output is repeated and state->fault is 1. Options such as -ffast-math defeat that check. */
void ${name}_step(${name}_state *state, const $real *error, const $real *parameters, $real *output);

#ifdef __cplusplus
}
#endif

#endif
""")

_SOURCE = Template("""\
/* Written by lpvtoolkit. The header describes the signals. */
#include "$header"

typedef $real real;

enum { STATES = $n, INPUTS = $m, OUTPUTS = $p, COLUMNS = STATES + INPUTS };

$tables

/* The corners of one cell of a table, and where the parameters lie between them. */
typedef struct {
    const real *corner[$corners];
    real weight[$depth];
    int depth;
} cell;

static void begin(cell *at, const real *table)
{
    at->corner[0] = table;
    at->depth = 0;
}
$narrow
/* One entry of the table, interpolated linearly along each axis in turn. */
static real entry(const cell *at, long index)
{
$entry
}

static int is_finite(real value)
{
    return value >= -$largest && value <= $largest;
}

/* Stores are volatile, so that no compiler turns a loop into memcpy or memset. */
static void copy(volatile real *to, const real *from, int count)
{
    int k;
    for (k = 0; k < count; k++) to[k] = from[k];
}

void ${name}_reset(${name}_state *state)
{
    volatile ${name}_state *fresh = state;
    int i;
$reset
}

void ${name}_step(${name}_state *state, const real *error, const real *parameters, real *output)
{
    real signals[COLUMNS];          /* the state, and then the error */
    real result[STATES + OUTPUTS];  /* the next state, and then the output */
    real applied[OUTPUTS];
    int i, j, is_sound = 1;
    cell at;
$step
}
""")

_NARROW = """
/* Add an axis to the cell. The bisection stays within the axis whatever the value, NaN too. */
static void narrow(cell *at, const real *axis, long count, long stride, real value)
{
    long low = 0, high = count - 1;
    int corners = 1 << at->depth, k;
    value = clamp(value, axis[low], axis[high]);
    while (high - low > 1) {
        long middle = low + (high - low) / 2;
        if (value >= axis[middle]) low = middle;
        else high = middle;
    }
    for (k = 0; k < corners; k++) {
        at->corner[k] += low * stride;
        at->corner[corners + k] = at->corner[k] + stride;
    }
    at->weight[at->depth++] = (value - axis[low]) / (axis[high] - axis[low]);
}
"""

_CLAMP = """
static real clamp(real value, real low, real high)
{
    return value > high ? high : value > low ? value : low;
}
"""

_STATES = "for (i = 0; i < STATES; i++)"
_OUTPUTS = "for (i = 0; i < OUTPUTS; i++)"


class CCode:
    """The two files of one controller, whose names start with `name`."""

    def __init__(self, tables: Tables, name: str, is_single: bool) -> None:
        self._tables = tables
        self._type: Any = np.float32 if is_single else np.float64
        self._is_carried = bool(tables.state_trim or tables.motion)
        self._words = {
            "name": name,
            "NAME": name.upper(),
            "real": "float" if is_single else "double",
        }

    def header(self) -> str:
        """The declarations, and what each signal is."""
        tables = self._tables
        controller = tables.controller
        noutputs, ninputs = controller.shape
        real = self._words["real"]
        constants: dict[str, Any] = {
            "STATES": controller.nstates,
            "INPUTS": ninputs,
            "OUTPUTS": noutputs,
            "PARAMETERS": len(tables.parameters),
            "TABLE_BYTES": self._bytes,
        }
        if controller.dt and controller.dt is not True:
            constants["SAMPLE_TIME"] = self._literal(controller.dt)
        members = [
            f"{real} x[{max(controller.nstates, 1)}];",  # C has no empty array
            f"{real} output[{noutputs}];  /* of the last sound step; before it, 0 or a limit */",
            "int fault;  /* whether the last step was refused */",
        ]
        if self._is_carried:
            members += [f"{real} parameters[{max(len(tables.parameters), 1)}];", "int has_run;"]
        return _HEADER.substitute(
            self._words,
            description="\n".join(f" * {line}".rstrip() for line in self._description()),
            constants="\n".join(
                f"#define {self._words['NAME']}_{key} {value}" for key, value in constants.items()
            ),
            members=_indented(members),
        )

    def source(self, header: str) -> str:
        """The tables and the functions. A function that is not needed would draw a warning."""
        tables = self._tables
        noutputs, ninputs = tables.controller.shape
        depth = max(len(table.axes) for table in tables.named.values())
        clamps = depth or tables.limits is not None or tables.motion
        return _SOURCE.substitute(
            self._words,
            header=header,
            n=tables.controller.nstates,
            m=ninputs,
            p=noutputs,
            tables="\n\n".join(self._arrays()),
            corners=2 ** max(depth, 1),
            depth=max(depth, 1),
            narrow=(_CLAMP if clamps else "") + (_NARROW if depth else ""),
            entry=_indented(_interpolation(depth)),
            largest=self._literal(np.inf),
            reset=_indented(self._reset()),
            step=_indented(self._step()),
        )

    @property
    def _bytes(self) -> int:
        return self._tables.size * int(np.dtype(self._type).itemsize)

    def _description(self) -> Iterable[str]:
        tables = self._tables
        controller = tables.controller
        if controller.dt and controller.dt is not True:
            yield f"Call {self._words['name']}_step every {controller.dt:g} s."
        yield f"The tables take {self._bytes:,} bytes of constant memory."
        yield ""
        for k, label in enumerate(controller.inputs):
            yield f"error[{k}]: {_quoted(label)}" + (", absolute" if controller.offsets else "")
        for k, grid in enumerate(tables.parameters):
            span = f"from {grid.values[0]:g} to {grid.values[-1]:g}"
            unit = f" {_quoted(grid.unit)}" if grid.unit else ""
            yield f"parameters[{k}]: {_quoted(grid.name)}, {span}{unit}"
        for k, label in enumerate(controller.outputs):
            line = f"output[{k}]: {_quoted(label)}" + (", with trim" if tables.output_trim else "")
            if tables.limits is not None:
                line += f", limited to [{tables.limits[0, k]:g}, {tables.limits[1, k]:g}]"
            yield line

    def _literal(self, value: float) -> str:
        """With the digits that restore it. Infinity, which needs math.h, is the largest number."""
        largest = float(np.finfo(self._type).max)
        number = self._type(min(max(float(value), -largest), largest))
        digits = np.format_float_scientific(number, trim="0").removesuffix("e+00")
        return digits + ("f" if self._type is np.float32 else "")

    def _array(self, name: str, values: Any) -> str:
        numbers = [self._literal(value) for value in np.ravel(values)]
        lines = textwrap.wrap(", ".join(numbers), 96, break_on_hyphens=False)
        return f"static const real {name}[{len(numbers)}] = {{\n{_indented(lines)}\n}};"

    def _arrays(self) -> Iterable[str]:
        for name, table in self._tables.named.items():
            for k, axis in enumerate(table.axes):
                yield self._array(f"{name}_axis{k}", axis)
            yield self._array(f"{name}_table", table.values)
        if self._tables.limits is not None:
            yield self._array("lowest", self._tables.limits[0])
            yield self._array("highest", self._tables.limits[1])

    def _clamped(self, value: str) -> str:
        return value if self._tables.limits is None else f"clamp({value}, lowest[i], highest[i])"

    def _reset(self) -> Iterable[str]:
        yield f"for (i = 0; i < {max(self._tables.controller.nstates, 1)}; i++) fresh->x[i] = 0;"
        yield f"{_OUTPUTS} fresh->output[i] = {self._clamped('0')};"
        yield "fresh->fault = 0;"
        if self._is_carried:
            yield "fresh->has_run = 0;"

    def _step(self) -> Iterable[str]:
        tables = self._tables
        count = len(tables.parameters)
        yield ""
        yield "copy(signals, state->x, STATES);"
        yield "copy(signals + STATES, error, INPUTS);"
        if count:
            yield f"for (i = 0; i < {count}; i++) is_sound &= is_finite(parameters[i]);"
        else:
            yield "(void)parameters;"
        if tables.input_trim:
            yield from _located("input_trim", tables.input_trim)
            yield "for (i = 0; i < INPUTS; i++) signals[STATES + i] -= entry(&at, i);"
        if self._is_carried:
            yield from self._carry()
        yield ""
        yield "/* [A B; C D] times the signals. */"
        yield from _located("system", tables.system)
        yield "for (i = 0; i < STATES + OUTPUTS; i++) {"
        yield "    real sum = 0;"
        yield "    for (j = 0; j < COLUMNS; j++)"
        yield "        sum += entry(&at, (long)i * COLUMNS + j) * signals[j];"
        yield "    result[i] = sum;"
        yield "}"
        if tables.drift:
            yield from _located("drift", tables.drift)
            yield f"{_STATES} result[i] += entry(&at, i);"
        if tables.output_trim:
            yield from _located("output_trim", tables.output_trim)
            yield f"{_OUTPUTS} result[STATES + i] += entry(&at, i);"
        if tables.limits is None:
            yield "copy(applied, result + STATES, OUTPUTS);"
        else:
            yield f"{_OUTPUTS} applied[i] = {self._clamped('result[STATES + i]')};"
        if tables.antiwindup:
            yield ""
            yield "/* Anti-windup: the states follow what was applied. */"
            yield from _located("antiwindup", tables.antiwindup)
            yield _STATES
            yield "    for (j = 0; j < OUTPUTS; j++)"
            yield "        result[i] += entry(&at, i * OUTPUTS + j)"
            yield "            * (applied[j] - result[STATES + j]);"
        yield ""
        yield "/* An error that is not finite shows in the result. */"
        yield "for (i = 0; i < STATES + OUTPUTS; i++) is_sound &= is_finite(result[i]);"
        yield "if (is_sound) {"
        yield "    copy(state->x, result, STATES);"
        yield "    copy(state->output, applied, OUTPUTS);"
        if self._is_carried:
            yield f"    copy(state->parameters, parameters, {count});"
            yield "    state->has_run = 1;"
        yield "}"
        yield "state->fault = !is_sound;"
        yield "copy(output, state->output, OUTPUTS);"

    def _carry(self) -> Iterable[str]:
        tables = self._tables
        lines = []
        if tables.state_trim:
            lines += _located("state_trim", tables.state_trim, "state->parameters")
            lines += [f"{_STATES} signals[i] += entry(&at, i);"]
            lines += _located("state_trim", tables.state_trim)
            lines += [f"{_STATES} signals[i] -= entry(&at, i);"]
        if tables.motion:
            lines += _located("motion", tables.motion, "state->parameters")
            axes = tables.controller.domain.axes
            for k, axis in enumerate(axes):
                ends = f"{self._literal(axis[0])}, {self._literal(axis[-1])}"
                change = f"clamp(parameters[{k}], {ends}) - clamp(state->parameters[{k}], {ends})"
                lines += [_STATES, f"    signals[i] += entry(&at, i * {len(axes)} + {k})"]
                lines += [f"        * ({change});"]
        yield "if (state->has_run) {  /* the state is a deviation from a trim, which has moved */"
        yield from _indented(lines).splitlines()
        yield "}"


def _interpolation(depth: int) -> Iterable[str]:
    """Written out for each number of axes, which spares a loop in the innermost function."""
    yield "real " + ", ".join(f"v{k}" for k in range(2**depth)) + ";"
    yield "v0 = at->corner[0][index];"
    for axis in range(depth):
        yield f"if (at->depth == {axis}) return v0;"
        first = 2**axis
        for k in range(first, 2 * first):
            yield f"v{k} = at->corner[{k}][index];"
        for lower in range(axis):
            for k in range(first, 2 * first, 2 ** (lower + 1)):
                yield f"v{k} += at->weight[{lower}] * (v{k + 2**lower} - v{k});"
        yield f"v0 += at->weight[{axis}] * (v{first} - v0);"
    yield "return v0;"


def _located(name: str, table: Table, parameters: str = "parameters") -> list[str]:
    """The lines that make `at` the cell of this table which holds the parameters."""
    lines = [f"begin(&at, {name}_table);"]
    for k, (position, axis) in enumerate(zip(table.positions, table.axes, strict=True)):
        stride = table.values[(0,) * (k + 1)].size
        value = f"{parameters}[{position}]"
        lines.append(f"narrow(&at, {name}_axis{k}, {len(axis)}, {stride}, {value});")
    return lines


def _quoted(text: str) -> str:
    """In ASCII, on one line, and with nothing that starts or ends a comment or is a trigraph."""
    return re.sub(r"[*?]", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(text))


def _indented(lines: Iterable[str]) -> str:
    return "\n".join(f"    {line}".rstrip() for line in lines)
