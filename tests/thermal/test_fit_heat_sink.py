from mpi4py import MPI

import pytest

import thermalblock_rb as rb
from thermalblock_rb.thermal.case.problem import load_case

from launch import ROOT

CASE = ROOT / "examples" / "heat_sink" / "case.toml"


def test_fit_recovers_the_parameters_of_full_solves():
    problem = load_case(CASE, MPI.COMM_SELF)
    model = rb.reduce(problem, tol=1e-7)
    for true in [
        {"k_sink": 205.0, "k_pad": 3.3, "h": 47.0, "power": 6.5},
        {"k_sink": 390.0, "k_pad": 1.2, "h": 12.0, "power": 1.5},
    ]:
        found = rb.fit(model, problem.solve(true).outputs)
        assert found.parameters == pytest.approx(true, rel=1e-6)
        assert found.warnings == []
