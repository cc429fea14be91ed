"""The commands and their arguments."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from thermalblock_rb.tables.times import DATE_ORDERS
from thermalblock_rb.version import __version__

_NORMS = ("h1-semi", "h1")
FRAMES = 200


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """`handler` in the result names the module and the function that run the command."""
    parser = argparse.ArgumentParser(
        prog="thermalblock-rb",
        description="Certified reduced basis models for FEniCSx.",
        epilog="Exit status: 0 done, 1 the run failed or a bound is broken, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, handler: str, text: str, *, model: bool) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text)
        sub.set_defaults(handler=handler)
        if model:
            sub.add_argument("model", type=Path, metavar="MODEL", help="the model's .npz file")
        return sub

    add = command("paper", "paper.run", "reproduce the paper's results", model=False).add_argument
    add("--cells", type=int, default=500, help="cells along each side, even (default 500)")
    add("--basis", type=int, default=35, help="basis size (default 35)")
    add("--norm", choices=_NORMS, default="h1-semi", help="the norm of errors (default h1-semi)")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")

    add = command("build", "build.run_build", "build a model", model=False).add_argument
    add("case", nargs="?", type=Path, metavar="CASE.toml", help="default: the paper's block")
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="the .npz file to write")
    add("--cells", type=int, help="of the paper's block along each side, even (default 500)")
    add("--norm", choices=_NORMS, help="of the paper's block (default h1-semi)")
    add(
        "--basis",
        type=int,
        metavar="N",
        help="the most vectors (default: 35 for the block, else 200)",
    )
    add(
        "--tol",
        type=float,
        metavar="T",
        help="relative bound to reach (a case's default: 1e-6, or 1e-3 with [time])",
    )
    add("--solver", choices=("auto", "direct", "iterative"), default="auto")
    add(
        "--estimator", choices=("stable", "traditional"), default="stable", help="drives the greedy"
    )
    add("--seed", type=int, default=0, help="of the training and validation samples")
    add("--allow-sampled", action="store_true", help="accept a model that is not certified")
    add("--resume", action="store_true", help="continue MODEL or its checkpoint")

    add = command("solve", "query.run_solve", "answer a query or a table", model=True).add_argument
    add("values", nargs="*", metavar="NAME=VALUE")
    add("--json", action="store_true", help="print JSON")
    add("--field", type=Path, metavar="OUT.xdmf", help="write the solution for ParaView")
    add("--plot", type=Path, metavar="OUT.png", help="draw the solution")
    add("--table", type=Path, metavar="IN.csv", help="solve for each row; or .xlsx")
    _add_table_options(add)

    add = command(
        "simulate",
        "simulation.command.run_simulate",
        "follow a history of loads in time",
        model=True,
    ).add_argument
    add("values", nargs="*", metavar="NAME=VALUE", help="the parameters that have no column")
    add(
        "--table",
        type=Path,
        required=True,
        metavar="IN.csv",
        help="a column 'time', and one for each series",
    )
    _add_table_options(add)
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

    add = command("export", "query.run_export", "write for another tool", model=True).add_argument
    add("values", nargs="*", metavar="NAME=VALUE", help="start values; in a .cir, fixed values")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help=".c, .fmu, .cir or .html")

    add = command("info", "query.run_info", "describe a model or a mesh", model=True).add_argument
    add("--json", action="store_true", help="print JSON")

    add = command("verify", "build.run_verify", "compare with full solves", model=True).add_argument
    add("--samples", type=int, help="default 20, or 3 with --mesh")
    add("--mesh", action="store_true", help="estimate the mesh's own error, by one degree more")
    add("--seed", type=int, default=0)

    add = command("fit", "query.run_fit", "find parameters from outputs", model=True).add_argument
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

    # argparse stops collecting NAME=VALUE words at the first option.
    arguments, rest = parser.parse_known_args(argv)
    if rest and (not hasattr(arguments, "values") or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        arguments.values += rest
    return arguments


def _add_table_options(add: Callable[..., argparse.Action]) -> None:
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
