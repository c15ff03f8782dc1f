"""What each command does. Each returns its text, and the same facts for JSON."""

import math
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backend_bases import FigureCanvasBase

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.examples import benchmark
from lpvtoolkit.implementation._runtime import Runtime
from lpvtoolkit.io._files import find_files
from lpvtoolkit.io._load import load
from lpvtoolkit.io._reading import Options, Reading, read
from lpvtoolkit.io._save import checked_destination, save
from lpvtoolkit.modal._clusterer import ModeClusterer
from lpvtoolkit.modal._modes import Modes
from lpvtoolkit.modal._transform import ModalTransform
from lpvtoolkit.parameters._expression import PGrid
from lpvtoolkit.reduction._balancer import LPVBalancer
from lpvtoolkit.reduction._reduce import reduce
from lpvtoolkit.reduction._result import Reduction
from lpvtoolkit.system._gap import NuGap, nugap
from lpvtoolkit.system._sparse import SparseLPV
from lpvtoolkit.system._stored import unwrap

Report = tuple[str, dict[str, Any]]

_ON_AXIS = 1e-12  # of the largest pole; rounding may put an integrator this far to the left
_MOST_UNREAD = 20  # lines; a saved workspace has hundreds of variables


def _rate(texts: list[str] | None) -> Any:
    rates = {}
    for text in texts or ():
        name, _, bound = text.rpartition("=")
        try:
            rates[name] = [float(part) for part in bound.split(",")]
        except ValueError:
            raise LPVValueError(
                f"--rate {text} is not a bound. Write 0.5, -1,2 or V=0.5."
            ) from None
    return rates[""] if list(rates) == [""] else rates or None


def _signals(given: list[str] | None, labels: list[str]) -> Any:
    """A name may hold commas, so an entry is split only if it is no name."""
    parts = (
        part for text in given or () for part in ([text] if text in labels else text.split(","))
    )
    return [
        int(part) if part.isdecimal() and part not in labels else part for part in parts
    ] or slice(None)


def _limits(texts: list[str] | None) -> tuple[list[float], list[float]] | None:
    lows, highs = [], []
    for text in texts or ():
        try:
            low, high = map(float, text.split(","))
        except ValueError:
            raise LPVValueError(f"--limits {text} is not a pair. Write --limits=-1,2.") from None
        lows.append(low)
        highs.append(high)
    return (lows, highs) if lows else None


def _grids(text: str) -> list[str | PGrid]:
    """Names, or one parameter with its points."""
    name, is_given, points = text.partition("=")
    if not is_given:
        return list(text.split(","))
    try:
        values = [float(part) for part in points.split(",")]
    except ValueError:
        raise LPVValueError(f"--grid {text} is not a grid. Write V or V=5,10,20.") from None
    return [PGrid(name, values)]


def _read(source: str | list[str], options: Namespace) -> Reading:
    grids = [grid for text in options.grid or () for grid in _grids(text)]
    reading = read(
        source,
        Options(
            variable=options.variable,
            matrices=options.matrices and ",".join(options.matrices).split(","),
            grid=grids[0] if len(grids) == 1 else grids or None,
            rate=_rate(options.rate),
            dt=options.dt,
            rate_axes=options.rate_axes,
            by_position=options.by_position,
            max_bytes=options.max_bytes,
            pade=options.pade,
            sparse=options.sparse,
            affine=options.affine,
        ),
    )
    if not (options.inputs or options.outputs):
        return reading
    model = reading.model
    outputs = _signals(options.outputs, model.output_labels)
    inputs = _signals(options.inputs, model.input_labels)
    return replace(reading, model=model[outputs, inputs])


def _provenance(reading: Reading) -> list[str]:
    """What was read from where, and what was left."""
    parts: dict[str, list[str]] = {}
    for what, source in reading.sources.items():
        parts.setdefault(source, []).append(what)
    lines = ["Read:", *(f"  {', '.join(what)} from {source}" for source, what in parts.items())]
    if "sample time" not in reading.sources and "everything" not in reading.sources:
        lines.append("  no sample time, so continuous time")
    unread = [f"  {name}: perhaps {guess}" for name, guess in reading.unread.items()]
    if unread:
        lines += ["Left unread:", *unread[:_MOST_UNREAD]]
    if len(unread) > _MOST_UNREAD:
        lines.append(f"  and {len(unread) - _MOST_UNREAD} more, which --json lists")
    return lines


def _check_figure(name: str | None) -> None:
    formats = sorted(FigureCanvasBase.get_supported_filetypes())
    if name and (Path(name).suffix[1:].lower() not in formats or not Path(name).parent.is_dir()):
        raise LPVValueError(
            f"{name}: A figure needs an existing folder, and a name such as gap.png or gap.pdf."
        )


def _draw(subject: Any, name: str | Path | None) -> None:
    if name:
        matplotlib.use("agg")
        subject.plot().figure.savefig(name, dpi=120)


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _gap_facts(gap: NuGap) -> dict[str, Any]:
    return {
        "gap": float(gap),
        "where": gap.where,
        "frequency": _finite(gap.frequency),
        "shift": gap.shift,
        "unresolved": gap.unresolved,
    }


def _reduction_facts(result: Reduction) -> dict[str, Any]:
    return {
        "order": result.model.nstates,
        "method": result.method,
        **_gap_facts(result.gap),
        "scaled_gap": None if result.scaled_gap is None else float(result.scaled_gap),
        "lower_bound": result.lower_bound,
        "moving_error": _finite(result.moving_error),
        "notes": list(result.notes),
    }


def _mode_facts(modes: Modes) -> list[dict[str, Any]]:
    """Each mode over the grid. JSON has no NaN for an integrator's damping, so that is null."""
    frequency, damping = (
        np.where(np.isfinite(values), values.astype(object), np.array(None))
        for values in (modes.frequency, modes.damping)
    )
    return [
        {"name": name, "frequency": frequency[..., k].tolist(), "damping": damping[..., k].tolist()}
        for k, name in enumerate(modes.names)
    ]


def run_demo(options: Namespace) -> Report:
    """The paper's method, and then the best one, on the paper's benchmark."""
    if options.figures:
        Path(options.figures).mkdir(parents=True, exist_ok=True)
    G = benchmark()
    paper, best = (reduce(G, order=22, method=method) for method in ("modal", "auto"))
    text = f"{paper}\n\n{best}"
    if options.figures:
        modal = ModalTransform(G)
        clusters = ModeClusterer(modal, max_size=20)
        subjects = {
            "poles": modal,
            "dendrogram": clusters,
            "singular_values": LPVBalancer(clusters.subsystems[0]),
            "gap": paper,
        }
        for name, subject in subjects.items():
            _draw(subject, Path(options.figures, f"{name}.png"))
        text += (
            f"\n\n{modal.smoothness}\n\nThe figures of the modal method are in {options.figures}."
        )
    return text, {"modal": _reduction_facts(paper), "auto": _reduction_facts(best)}


def run_info(options: Namespace) -> Report:
    """The model's sizes, grids, signals and frozen stability, and where each part came from."""
    reading = _read(options.file, options)
    model = reading.model
    data = unstable = None
    lines = [str(model)]
    if not isinstance(model, SparseLPV):
        data = unwrap(model)
        poles = model.poles()
        growth = abs(poles) - 1 if model.dt else poles.real
        is_unstable = growth >= -_ON_AXIS * abs(poles).max(initial=0)
        unstable = int(np.count_nonzero(is_unstable, axis=-1).max())
        lines.append(f"Poles that are not stable: at most {unstable} at a point")
    for kind, labels in (("Input", model.input_labels), ("Output", model.output_labels)):
        lines += [f"{kind} {k}: {label}" for k, label in enumerate(labels)]
    facts = {
        "nstates": model.nstates,
        "grids": [
            {"name": g.name, "values": g.values.tolist(), "rate": g.rate, "unit": g.unit}
            for g in model.grids
        ],
        "inputs": model.input_labels,
        "outputs": model.output_labels,
        "states": list(data.states) if data else None,
        "dt": model.dt,
        "rate_term": bool(data and data.E),
        "offsets": data is not None and data.offsets is not None,
        "unstable_poles": unstable,
        "read": reading.sources,
        "unread": reading.unread,
    }
    lines += _provenance(reading)
    if options.modes:
        if isinstance(model, SparseLPV):
            raise LPVValueError("--modes needs a dense model. Reduce this one first.")
        modes = Modes(model)
        lines += ["", str(modes)]
        facts["modes"] = _mode_facts(modes)
    return "\n".join(lines), facts


def run_reduce(options: Namespace) -> Report:
    """Reduce and save. The destinations are checked before the long work."""
    target = checked_destination(options.out)
    _check_figure(options.plot)
    model = _read(options.file, options).model
    if any(target.resolve() == path.resolve() for path in find_files(options.file).paths):
        raise LPVValueError(
            f"{target} is the input, and the full model would be lost. Choose another -o."
        )
    result = reduce(
        model,
        options.order,
        tol=options.tol,
        method=options.method,
        shift=options.shift,
        match_dc=options.match_dc,
        band=options.band,
        scale=options.scale,
        n_jobs=options.jobs,
        rate_term=not options.no_rate_term,
    )
    save(result.model, target)
    _draw(result, options.plot)
    return f"{result}\nSaved as {target}", _reduction_facts(result) | {"out": str(target)}


def run_compare(options: Namespace) -> Report:
    """The ν-gap between two models."""
    _check_figure(options.plot)
    full = _read(options.full, options).model
    reduced = load(options.reduced, max_bytes=options.max_bytes)
    names = [[grid.name for grid in model.grids] for model in (full, reduced)]
    if set(names[0]) != set(names[1]):
        raise LPVValueError(
            f"The models have the parameters {names[0]} and {names[1]}. Choose the same with "
            "--grid."
        )
    gap = nugap(full, reduced, shift=options.shift)
    _draw(gap, options.plot)
    facts = {"orders": [full.nstates, reduced.nstates], **_gap_facts(gap)}
    return f"{full.nstates} against {reduced.nstates} states: {gap}", facts


def run_export(options: Namespace) -> Report:
    """Write a discrete controller as C."""
    limits = _limits(options.limits)
    trim = load(options.trim, max_bytes=options.max_bytes) if options.trim else None
    if isinstance(trim, SparseLPV):
        raise LPVValueError(f"{options.trim} is a sparse model, which has no trim. Give another.")
    runtime = Runtime(_read(options.file, options).model, limits, trim)
    runtime.export_c(options.out, options.dtype, name=options.name)
    source = Path(options.out)
    header = source.with_suffix(".h")
    size = runtime.nbytes * np.dtype(options.dtype).itemsize // 8
    facts = {
        "out": str(source),
        "header": str(header),
        "dtype": options.dtype,
        "table_bytes": size,
        "parameters": runtime.parameters,
        "dt": runtime.dt,
    }
    return f"Saved as {source} and {header}, with tables of {size:,} bytes", facts
