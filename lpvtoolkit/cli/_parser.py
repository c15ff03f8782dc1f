"""The commands' arguments."""

import argparse
from importlib.metadata import version
from typing import NoReturn

from lpvtoolkit.cli import _commands
from lpvtoolkit.io._limits import MAX_BYTES
from lpvtoolkit.reduction.methods import METHODS


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lpvtoolkit: error: {message}. See `{self.prog} --help`.\n")


def _reading_options() -> _Parser:
    parser = _Parser(add_help=False)
    add = parser.add_argument_group("reading the model").add_argument
    add("--variable", metavar="NAME", help="the variable that holds it, with dots for fields")
    add("--matrices", nargs="+", metavar="NAME", help="the names of A, B, C and perhaps D")
    add(
        "--grid",
        nargs="+",
        metavar="NAME",
        help="for each axis, the variable with its points, or the points as V=5,10,20",
    )
    add(
        "--rate",
        action="append",
        metavar="BOUND",
        help="0.5, or --rate=-1,2, or V=0.5 once for each parameter",
    )
    add("--dt", type=float, metavar="SECONDS", help="the sample time, or 0 for continuous time")
    add("--pade", type=int, metavar="ORDER", help="replace each delay by so many states")
    add("--rate-axes", action="store_true", help="make an axis such as VDot the rate term of V")
    add("--inputs", nargs="+", metavar="SIGNAL", help="keep these inputs: names, or indices from 0")
    add("--outputs", nargs="+", metavar="SIGNAL", help="keep these outputs")
    add("--by-position", action="store_true", help="accept state names that differ between points")
    either = argparse.BooleanOptionalAction
    add("--sparse", action=either, help="keep the matrices sparse; by default only large ones")
    add("--affine", action=either, help="read A0, A1 as A0 + p A1, with a --grid for each p")
    add("--max-bytes", type=float, default=MAX_BYTES, metavar="N", help="the most data to unpack")
    return parser


def make_parser() -> argparse.ArgumentParser:
    """The parser, which sets `run` to the command's function."""
    parser = _Parser(
        prog="lpvtoolkit", description="Reduce gridded LPV models, and export controllers."
    )
    parser.add_argument("--version", action="version", version=version("lpvtoolkit"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    reading = _reading_options()
    source = ".mat, .npz or .lin files: one, several, a folder or a pattern"

    demo = commands.add_parser("demo", help="reduce an 80-state benchmark")
    demo.add_argument("--figures", metavar="FOLDER", help="also save the figures of each step here")

    info = commands.add_parser(
        "info", parents=[reading], help="describe a model, and what was read from where"
    )
    info.add_argument("file", nargs="+", metavar="FILE", help=source)
    info.add_argument(
        "--modes", action="store_true", help="also list the modes: frequency, damping and name"
    )

    reduce = commands.add_parser("reduce", parents=[reading], help="reduce a model and save it")
    reduce.add_argument("file", nargs="+", metavar="FILE", help=source)
    target = reduce.add_mutually_exclusive_group(required=True)
    target.add_argument("--order", type=int, metavar="N", help="the number of states")
    target.add_argument("--tol", type=float, metavar="X", help="the ν-gap to meet")
    reduce.add_argument("-o", "--out", required=True, help="the .npz or .mat file to write")
    reduce.add_argument("--method", choices=["auto", *METHODS], default="auto")
    reduce.add_argument("--scale", choices=["auto"], help="even out the channels' gains first")
    reduce.add_argument("--band", type=float, nargs=2, metavar=("LOW", "HIGH"), help="in rad/s")
    reduce.add_argument("--jobs", type=int, metavar="N", help="workers, or -1 for all cores")
    reduce.add_argument("--match-dc", action="store_true", help="keep the frozen DC gain")
    reduce.add_argument("--no-rate-term", action="store_true", help="give a model without one")

    compare = commands.add_parser("compare", parents=[reading], help="the ν-gap between two models")
    compare.add_argument("full", metavar="FULL", help="the options for reading apply to this one")
    compare.add_argument("reduced", metavar="REDUCED")

    export = commands.add_parser("export", parents=[reading], help="write a controller as C")
    export.add_argument("file", nargs="+", metavar="FILE", help="a controller, as lpv.save writes")
    export.add_argument("-o", "--out", required=True, help="the .c file to write, beside its .h")
    export.add_argument("--dtype", choices=["float64", "float32"], default="float64")
    export.add_argument("--name", help="the prefix of the C names (default: the file's name)")
    export.add_argument("--trim", metavar="PLANT", help="add the trim input of this saved model")
    export.add_argument(
        "--limits",
        action="append",
        metavar="LOW,HIGH",
        help="as --limits=-1,2: once for all outputs, or once for each; inf for none",
    )

    for command in (reduce, compare):
        command.add_argument(
            "--shift",
            type=float,
            metavar="X",
            help="measure the ν-gap of G(s + X); 0 for the exact one (default: chosen and stated)",
        )
        command.add_argument("--plot", metavar="FIGURE", help="save a plot of the ν-gap")
    for name, command in commands.choices.items():
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        command.set_defaults(run=getattr(_commands, f"run_{name}"))
    return parser
