"""The `paper` command: the study as tables and pictures."""

import argparse
import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from thermalblock_rb.api.plots import save_figure, size_axes
from thermalblock_rb.api.reducing import check_limits
from thermalblock_rb.cli.pictures import plot_field
from thermalblock_rb.cli.session import WORLD, long_run
from thermalblock_rb.fem.spaces.dofs import as_function
from thermalblock_rb.files.atomic import check_writable, replacing
from thermalblock_rb.parallel.collective import on_root
from thermalblock_rb.thermal.block import thermal_block
from thermalblock_rb.thermal.study import PICTURED, TEST_POINTS, Row, Study, run_study

# Table 2 of Buhr, Engwer, Ohlberger and Rave (2014), at these basis sizes.
SIZES = (10, 15, 20, 25, 30, 35)
PUBLISHED = {
    "traditional_efficiency_max": (4.9e-1, 4.3e-1, 4.6e-1, 4.1e-2, 1.9e-5, 9.0e-7),
    "traditional_efficiency_min": (2.1e-1, 2.3e-1, 1.8e-1, 1.0e-3, 3.1e-6, 4.8e-7),
    "stable_efficiency_max": (4.9e-1, 4.3e-1, 4.7e-1, 3.9e-1, 4.6e-1, 4.6e-1),
    "stable_efficiency_min": (2.1e-1, 2.3e-1, 2.2e-1, 2.1e-1, 2.3e-1, 2.4e-1),
}
_COLUMNS = Row._fields[:9]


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
            title = f"Solution at mu = ({', '.join(f'{value:g}' for value in PICTURED.values())})"
            plot_field(
                as_function(problem.space, study.solution),
                title,
                "temperature",
                folder / "solution.png",
            )
    if WORLD.rank == 0:
        print(_report(study))
        print(f"\nTables and pictures are in {folder}")
    return int(any(row.bound_efficiency_max > 1 for row in study.rows))


def _efficiencies(study: Study) -> list[tuple[str, int, float, float]]:
    rows = {row.basis_size: row for row in study.rows if row.greedy == "stable"}
    return [
        (name, size, getattr(rows[size], name), published)
        for name, values in PUBLISHED.items()
        for size, published in zip(SIZES, values, strict=True)
        if size in rows
    ]


def _write_results(study: Study, folder: Path) -> None:
    _write_csv(folder / "errors.csv", _COLUMNS, [row[: len(_COLUMNS)] for row in study.rows])
    bounds = [(*row[:3], *row[len(_COLUMNS) :]) for row in study.rows]
    _write_csv(folder / "bounds.csv", Row._fields[:3] + Row._fields[len(_COLUMNS) :], bounds)
    _write_csv(
        folder / "efficiencies.csv",
        ("quantity", "basis_size", "measured", "published"),
        _efficiencies(study),
    )
    for greedy in study.stop_reasons:
        rows = [row for row in study.rows if row.greedy == greedy]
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
        save_figure(figure, folder / f"errors-{greedy}.png")

    figure, axes = size_axes("Efficiency: error / estimate", "range over the test parameters")
    rows = [row for row in study.rows if row.greedy == "stable"]
    for name, colour in (("traditional", "C0"), ("stable", "C3")):
        ends = [f"{name}_efficiency_min", f"{name}_efficiency_max"]
        band = [[getattr(row, end) for row in rows] for end in ends]
        axes.fill_between(range(len(rows)), *band, color=colour, alpha=0.3, label=name)
        axes.vlines(
            SIZES,
            *(PUBLISHED[end] for end in ends),
            color=colour,
            linewidth=3,
            label=f"{name}, published",
        )
    axes.legend()
    save_figure(figure, folder / "efficiencies.png")


def _write_csv(path: Path, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    with replacing(path) as stream:
        stream.write(text.getvalue().encode())


def _report(study: Study) -> str:
    lines = []
    for greedy, reason in study.stop_reasons.items():
        rows = [row for row in study.rows if row.greedy == greedy]
        lines += [f"Greedy driven by the {greedy} estimator (stop reason: {reason})"]
        lines += [f"{'size':>6}{'error':>11}{'stable':>11}{'traditional':>13}{'bound':>11}"]
        lines += [
            f"{r.basis_size:6}{r.error:11.2e}{r.stable_estimate:11.2e}{r.traditional_estimate:13.2e}{r.bound:11.2e}"
            for r in rows
            if r.basis_size % 5 == 0 or r is rows[-1]
        ] + [""]
    if table := _efficiencies(study):
        lines += ["Efficiency (error / estimate): measured, and published in brackets"]
        lines += [
            f"{'size':>6}"
            + "".join(f"{name.replace('_efficiency_', ' '):>20}" for name in PUBLISHED)
        ]
        for size in sorted({size for _, size, _, _ in table}):
            lines += [
                f"{size:6}"
                + "".join(
                    f"{ours:10.1e} ({theirs:.1e})" for _, n, ours, theirs in table if n == size
                )
            ]
    worst = max(row.bound_efficiency_max for row in study.rows)
    verdict = "holds" if worst <= 1 else "IS BROKEN"
    return "\n".join(
        [*lines, "", f"The reported bound {verdict}: error / bound is at most {worst:.3f}."]
    )
