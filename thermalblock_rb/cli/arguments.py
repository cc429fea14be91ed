"""The commands and their arguments. Nothing heavy is imported here, so `--help` is quick."""

import argparse
from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.tables.times import DATE_ORDERS
from thermalblock_rb.version import __version__

PAPER_CELLS = 500  # along each side of the block, as in the paper
PAPER_SIZE = 35  # basis vectors, as in the paper
FRAMES = 200  # the default of --frames

_NORMS = ("h1-semi", "h1")


class Command(NamedTuple):
    name: str
    summary: str
    add_arguments: Callable[[ArgumentParser], None]
    module: str  # under `cli`; its `run` takes the parsed arguments and returns the exit status
    needs_dolfinx: bool = False  # always, and not just for an option such as --field


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments by name, and their `Command` as `command`."""
    parser = ArgumentParser(
        prog="thermalblock-rb",
        description="Certified reduced basis models for FEniCSx.",
        epilog="Exit status: 0 done, 1 the run failed or a bound is broken, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in _COMMANDS:
        own = subparsers.add_parser(command.name, help=command.summary, description=command.summary)
        own.set_defaults(command=command)
        command.add_arguments(own)

    # argparse stops collecting NAME=VALUE words at the first option.
    arguments, rest = parser.parse_known_args(argv)
    if rest and (not hasattr(arguments, "values") or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        arguments.values += rest
    return arguments


def _paper(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--cells", type=int, default=PAPER_CELLS, help="cells along each side, even (default 500)")
    add("--basis", type=int, default=PAPER_SIZE, help="basis size (default 35)")
    add("--norm", choices=_NORMS, default="h1-semi", help="the norm of errors (default h1-semi)")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")


def _build(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("case", nargs="?", type=Path, metavar="CASE.toml", help="default: the paper's block")
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="the .npz file to write")
    add("--cells", type=int, help="of the paper's block along each side, even (default 500)")
    add("--norm", choices=_NORMS, help="of the paper's block (default h1-semi)")
    add(
        "--basis",
        type=int,
        metavar="N",
        help="the most vectors (default: 35 for the block, else 200 or more)",
    )
    add(
        "--tol",
        type=float,
        metavar="T",
        help="relative bound to reach (a case's default: 1e-6, or 1e-3 with [time])",
    )
    add(
        "--output-tol",
        action="append",
        default=[],
        metavar="[NAME=]T",
        help="bound to reach on all outputs, or on one, in the output's unit; may be repeated",
    )
    add(
        "--enclose",
        action="store_true",
        help="enclose the means and heat flows of the exact solution, with the mesh's error",
    )
    add(
        "--enclose-tol",
        action="append",
        default=[],
        metavar="[NAME=]T",
        help="refine the mesh until all enclosures, or one, have this half width; may be repeated",
    )
    add("--solver", choices=("auto", "direct", "iterative"), default="auto")
    add(
        "--estimator", choices=("stable", "traditional"), default="stable", help="drives the greedy"
    )
    add("--seed", type=int, default=0, help="of the training and validation samples")
    add("--allow-sampled", action="store_true", help="accept a model that is not certified")
    add("--resume", action="store_true", help="continue MODEL or its checkpoint")


def _solve(parser: ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    add("values", nargs="*", metavar="NAME=VALUE")
    add("--json", action="store_true", help="print JSON")
    add("--field", type=Path, metavar="OUT.xdmf", help="write the solution for ParaView")
    add("--plot", type=Path, metavar="OUT.png", help="draw the solution")
    add("--section", metavar="AXIS=VALUE", help="draw a cut through a solid, such as z=4.4")
    add("--table", type=Path, metavar="IN.csv", help="solve for each row; or .xlsx")
    _add_table_options(parser)


def _simulate(parser: ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    add("values", nargs="*", metavar="NAME=VALUE", help="the parameters that have no column")
    add(
        "--table",
        type=Path,
        required=True,
        metavar="IN.csv",
        help="a column 'time', and one for each series",
    )
    _add_table_options(parser)
    add("--date-order", choices=DATE_ORDERS, help="of day, month and year, where it is ambiguous")
    add(
        "--substeps",
        type=int,
        default=1,
        metavar="N",
        help="between two rows, for a load that is not linear in its series",
    )
    add("--plot", type=Path, metavar="OUT.png", help="draw each output with its bound")
    add("--field", type=Path, metavar="OUT.xdmf", help="write a time series for ParaView")
    add("--frames", type=int, metavar="N", help=f"the most times in OUT.xdmf (default {FRAMES})")


def _export(parser: ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    add("values", nargs="*", metavar="NAME=VALUE", help="start values; in a .cir, fixed values")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help=".c, .fmu, .cir or .html")
    add(
        "--thermal-pins",
        action="store_true",
        help="in a .cir, a current is heat and a voltage is a temperature",
    )


def _impedance(parser: ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    add("values", nargs="*", metavar="NAME=VALUE", help="of all parameters but the sources")
    add("-o", "--output", type=Path, metavar="Z.csv", help="the curves and bounds; or .xlsx")
    add("--plot", type=Path, metavar="Z.png", help="draw the curves on logarithmic axes")
    add("--foster", type=int, metavar="N", help="the terms of each Foster table (default 5)")
    add("--json", action="store_true", help="print JSON")


def _info(parser: ArgumentParser) -> None:
    _add_model(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def _verify(parser: ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    add("values", nargs="*", metavar="NAME=VALUE", help="with --mesh: your operating point")
    add("--samples", type=int, help="default 20, or 3 with --mesh and no values")
    add("--mesh", action="store_true", help="estimate the mesh's own error, by one degree more")
    add("--seed", type=int, default=0)
    add("--json", action="store_true", help="with --mesh: print JSON")
    add = parser.add_argument_group("your history, with --mesh", "as for simulate").add_argument
    add("--table", type=Path, metavar="IN.csv")
    add("--column", action="append", default=[], metavar="NAME=HEADING")
    add("--sheet", metavar="NAME")
    add("--encoding")
    add("--decimal", choices=("point", "comma"))
    add("--date-order", choices=DATE_ORDERS)
    add("--substeps", type=int, metavar="N")


def _fit(parser: ArgumentParser) -> None:
    _add_model(parser)
    add = parser.add_argument
    add("values", nargs="*", metavar="OUTPUT=MEASURED")
    add("--fix", action="append", default=[], metavar="NAME=VALUE", help="hold a parameter")
    add(
        "--uncertainty",
        action="append",
        default=[],
        metavar="OUTPUT=VALUE",
        help="of a measurement",
    )
    add("--json", action="store_true", help="print JSON")


def _add_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="the model's .npz file")


def _add_table_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="OUT.csv", help="or .xlsx; default: standard output")
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME=HEADING",
        help="read NAME from the column with this heading or number",
    )
    add("--sheet", metavar="NAME", help="of a workbook, where several could hold the table")
    add("--encoding", help="of IN.csv, where it cannot be told from the file")
    add("--decimal", choices=("point", "comma"), help="in IN.csv, where it is ambiguous")


_COMMANDS = (
    Command("paper", "reproduce the paper's results", _paper, "commands.paper", needs_dolfinx=True),
    Command("build", "build a model", _build, "commands.build", needs_dolfinx=True),
    Command("solve", "answer a query or a table", _solve, "commands.solve"),
    Command("simulate", "follow a history of loads in time", _simulate, "simulation.command"),
    Command("impedance", "thermal resistances and Zth(t)", _impedance, "impedance.command"),
    Command("export", "write for another tool", _export, "commands.export"),
    Command("info", "describe a model or a mesh", _info, "commands.info"),
    Command("verify", "compare with full solves", _verify, "commands.verify", needs_dolfinx=True),
    Command("fit", "find parameters from outputs", _fit, "commands.fit"),
)
