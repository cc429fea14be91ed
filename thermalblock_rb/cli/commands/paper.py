"""The `paper` command: the study as tables and pictures."""

import argparse
import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from thermalblock_rb.api.choices.limits import check_limits
from thermalblock_rb.api.plots import save_figure, size_axes
from thermalblock_rb.cli.session import WORLD, long_run
from thermalblock_rb.fem.spaces.dofs import as_function
from thermalblock_rb.files.atomic import check_writable, replacing
from thermalblock_rb.parallel.collective import on_root
from thermalblock_rb.thermal.block import thermal_block
from thermalblock_rb.thermal.picture import plot_function
from thermalblock_rb.thermal.study import PICTURED, TEST_POINTS, Row, Study, run_study

# Table 2 of Buhr, Engwer, Ohlberger and Rave (2014), at these basis sizes.
SIZES = (10, 15, 20, 25, 30, 35)
PUBLISHED = {
    "traditional_efficiency_max": (4.9e-1, 4.3e-1, 4.6e-1, 4.1e-2, 1.9e-5, 9.0e-7),
    "traditional_efficiency_min": (2.1e-1, 2.3e-1, 1.8e-1, 1.0e-3, 3.1e-6, 4.8e-7),
    "stable_efficiency_max": (4.9e-1, 4.3e-1, 4.7e-1, 3.9e-1, 4.6e-1, 4.6e-1),
    "stable_efficiency_min": (2.1e-1, 2.3e-1, 2.2e-1, 2.1e-1, 2.3e-1, 2.4e-1),
}

_ERROR_COLUMNS = Row._fields[: Row._fields.index("bound")]
_BOUND_COLUMNS = ("greedy", "basis_size", "error", "bound", "bound_efficiency_max")
_PRINTED_EVERY = 5  # basis sizes, as in the paper's table


class Efficiency(NamedTuple):
    """One figure of the paper's table, beside ours."""

    quantity: str
    basis_size: int
    measured: float
    published: float


def run(arguments: argparse.Namespace) -> int:
    folder: Path = arguments.out
    check_limits(0.0, arguments.basis)
    with long_run() as progress:
        with progress.stage("mesh"):
            problem = thermal_block(WORLD, arguments.cells, arguments.norm)
        on_root(WORLD, lambda: check_writable(folder / "errors.csv"))
        study = run_study(problem, arguments.basis, progress)
        with progress.stage("pictures"):
            on_root(WORLD, lambda: _write_results(study, folder))
            point = ", ".join(f"{value:g}" for value in PICTURED.values())
            field = as_function(problem.space, study.solution)
            plot_function(field, "temperature", f"mu = ({point})", folder / "solution.png")
    if WORLD.rank == 0:
        print(_report(study))
        print(f"\nTables and pictures are in {folder}")
    is_broken = any(row.bound_efficiency_max > 1 for row in study.rows)
    return 1 if is_broken else 0


def _efficiencies(study: Study) -> list[Efficiency]:
    rows = {row.basis_size: row for row in study.rows_of("stable")}
    return [
        Efficiency(name, size, getattr(rows[size], name), published)
        for name, values in PUBLISHED.items()
        for size, published in zip(SIZES, values, strict=True)
        if size in rows
    ]


def _write_results(study: Study, folder: Path) -> None:
    _write_csv(folder / "errors.csv", _ERROR_COLUMNS, study.rows)
    _write_csv(folder / "bounds.csv", _BOUND_COLUMNS, study.rows)
    _write_csv(folder / "efficiencies.csv", Efficiency._fields, _efficiencies(study))
    for greedy in study.stop_reasons:
        _plot_errors(study.rows_of(greedy), greedy, folder / f"errors-{greedy}.png")
    _plot_efficiencies(study.rows_of("stable"), folder / "efficiencies.png")


def _write_csv(path: Path, columns: Sequence[str], rows: Sequence[Row | Efficiency]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        writer.writerow([getattr(row, column) for column in columns])
    with replacing(path) as stream:
        stream.write(text.getvalue().encode())


def _plot_errors(rows: Sequence[Row], greedy: str, path: Path) -> None:
    label = f"relative error, largest of {TEST_POINTS} parameters"
    figure, axes = size_axes(f"Greedy driven by the {greedy} estimator", label)
    for name, text, style in (
        ("traditional_estimate", "traditional estimate", "x-C0"),
        ("stable_estimate", "stable estimate", "o-C3"),
        ("bound", "reported bound", "--k"),
        ("error", "true error", "-C2"),
    ):
        values = [getattr(row, name) for row in rows]
        axes.plot(values, style, label=text, markersize=4, fillstyle="none", linewidth=1.2)
    axes.set_ylim(1e-15, 1e2)
    axes.legend()
    save_figure(figure, path)


def _plot_efficiencies(rows: Sequence[Row], path: Path) -> None:
    figure, axes = size_axes("Efficiency: error / estimate", "range over the test parameters")
    for name, colour in (("traditional", "C0"), ("stable", "C3")):
        lowest = f"{name}_efficiency_min"
        highest = f"{name}_efficiency_max"
        axes.fill_between(
            range(len(rows)),
            [getattr(row, lowest) for row in rows],
            [getattr(row, highest) for row in rows],
            color=colour,
            alpha=0.3,
            label=name,
        )
        axes.vlines(
            SIZES,
            PUBLISHED[lowest],
            PUBLISHED[highest],
            color=colour,
            linewidth=3,
            label=f"{name}, published",
        )
    axes.legend()
    save_figure(figure, path)


def _report(study: Study) -> str:
    lines = []
    for greedy, reason in study.stop_reasons.items():
        lines.append(f"Greedy driven by the {greedy} estimator (stop reason: {reason})")
        lines += _error_table(study.rows_of(greedy))
        lines.append("")
    if efficiencies := _efficiencies(study):
        lines.append("Efficiency (error / estimate): measured, and published in brackets")
        lines += _efficiency_table(efficiencies)
    worst = max(row.bound_efficiency_max for row in study.rows)
    verdict = "holds" if worst <= 1 else "IS BROKEN"
    lines += ["", f"The reported bound {verdict}: error / bound is at most {worst:.3f}."]
    return "\n".join(lines)


def _error_table(rows: Sequence[Row]) -> list[str]:
    lines = [f"{'size':>6}{'error':>11}{'stable':>11}{'traditional':>13}{'bound':>11}"]
    for row in rows:
        if row.basis_size % _PRINTED_EVERY == 0 or row is rows[-1]:
            lines.append(
                f"{row.basis_size:6}{row.error:11.2e}{row.stable_estimate:11.2e}"
                f"{row.traditional_estimate:13.2e}{row.bound:11.2e}"
            )
    return lines


def _efficiency_table(efficiencies: Sequence[Efficiency]) -> list[str]:
    headings = [f"{name.replace('_efficiency_', ' '):>20}" for name in PUBLISHED]
    lines = [f"{'size':>6}{''.join(headings)}"]
    for size in sorted({entry.basis_size for entry in efficiencies}):
        own = [entry for entry in efficiencies if entry.basis_size == size]
        cells = [f"{entry.measured:10.1e} ({entry.published:.1e})" for entry in own]
        lines.append(f"{size:6}{''.join(cells)}")
    return lines
