"""One lump of unit mass, on the command line, for the tests of what tables may look like."""

import csv
import io
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import openpyxl
import pytest
import ufl
from dolfinx import fem, mesh

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main


class Answer(NamedTuple):
    status: int
    columns: dict[str, list[str]]
    messages: str

    def numbers(self, name):
        assert self.status == 0, self.messages
        return [float(cell) for cell in self.columns[name]]


@pytest.fixture(scope="session")
def lump_path(tmp_path_factory):
    """100 u' + u = power + t_air + current^2. Only the current has no unit."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    space = fem.functionspace(domain, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    power, air, current = (fem.Constant(domain, 1.0) for _ in range(3))
    problem = rb.Problem(
        u * v * ufl.dx,
        (power + air + current**2) * v * ufl.dx,
        parameters={
            "power": rb.Parameter(power, 0, 100, unit="W"),
            "t_air": rb.Parameter(air, 20, 40, unit="°C"),
            "current": rb.Parameter(current, 0, 10),
        },
        outputs={"lump": v * ufl.dx},
        m=100 * u * v * ufl.dx,
    )
    path = tmp_path_factory.mktemp("lump") / "lump.npz"
    rb.reduce(problem, times=(1, 100), validation=8).save(path)
    return path


@pytest.fixture
def ask_lump(lump_path, tmp_path, capsys, monkeypatch):
    """Runs a command on a text, on a list of rows as a workbook, or on a file."""
    monkeypatch.chdir(tmp_path)

    def run(command, table, *words):
        path = table if isinstance(table, Path) else Path("log")
        if isinstance(table, str):
            path.write_bytes(table.encode())
        elif isinstance(table, list):
            book = openpyxl.Workbook()
            for row in table:
                book.active.append(row)
            book.save(path)
        status = main([command, str(lump_path), "--table", str(path), *map(str, words)])
        out, messages = capsys.readouterr()
        rows = csv.reader(io.StringIO(out))
        return Answer(status, {name: cells for name, *cells in zip(*rows, strict=True)}, messages)

    return run
