"""An interpolated problem is recognised however its interpolation has come out, and no other is."""

import copy
import shutil

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import thermalblock_rb as rb
from thermalblock_rb.fem.assembly.terms import assemble
from thermalblock_rb.fem.interpolation.interpolator import InterpolationOptions, Interpolator
from thermalblock_rb.fem.spaces.numbering import Numbering
from thermalblock_rb.fem.storage.fingerprint import differences, problem_fingerprint

from launch import ROOT, mpirun, succeeded
from problems import square

OPERATOR = {"the operator (a coefficient or a region)", "the operator's coefficient functions"}
LOAD = {"the load", "the load's coefficient functions"}
OUTPUTS = {"an output", "the list of outputs"}
IN_TIME = "the coefficient functions in time"
# For each factor, the entries of which one or more must show that it has changed.
ENTRIES = {
    "a": OPERATOR,
    "film": OPERATOR,
    "L": LOAD,
    "m": {"the capacity", IN_TIME},
    "initial": {"the initial state", IN_TIME},
    "weighted": OUTPUTS,
    "offset": OUTPUTS,
    "stored": {"an output's stored part", IN_TIME},
    "square": {"a quadratic output", "the list of outputs"},
}


class Plate:
    """Every kind of form is interpolated. Its Functions and Constants change without compiling."""

    def __init__(self):
        s = square(4)
        m, k = s.c(), s.c()
        self.rate = s.c()
        self.factors = {name: s.c() for name in [*ENTRIES, "reaction"]}
        self.region = fem.Function(fem.functionspace(s.mesh, ("DG", 0)))
        self.region.x.array[:] = 1.0
        f, dx = self.factors, s.dx(degree=2)
        g = ufl.exp(-self.rate * (s.x[0] - m) ** 2)
        bc = fem.dirichletbc(2.0, s.left, s.V)
        # The last two are far below the interpolation's error in the first.
        a = k * f["a"] * g * s.K * dx
        a += 1e-9 * f["reaction"] * m * s.u * s.v * dx + 1e-9 * f["film"] * g * s.u * s.v * dx
        outputs = {
            "weighted": f["weighted"] * g * s.v * dx + f["offset"] * g * dx,
            "wall": rb.Reaction(bc),
            "flow": rb.Flow(s.v * dx, f["stored"] * g * s.v * dx),
            "square": f["square"] * g * s.u * s.v * dx,
        }
        self.problem = rb.Problem(
            a,
            f["L"] * self.region * g * s.v * dx + k * s.v * dx,
            bc,
            {"m": rb.Parameter(m, 0, 1), "k": rb.Parameter(k, 1e-2, 1e2, "log")},
            outputs,
            m=f["m"] * g * s.u * s.v * dx,
            initial=f["initial"] * g,
        )

    def fingerprint(self, accuracy):
        problem = self.problem
        options = InterpolationOptions(accuracy)
        affine = assemble(problem, Interpolator(problem.comm, problem.parameters, options))
        return problem_fingerprint(affine, Numbering(problem.space), problem, accuracy)

    def changed(self, constant, factor, accuracy):
        constant.value = factor
        try:
            return self.fingerprint(accuracy)
        finally:
            constant.value = 1.0


def as_stored(fingerprint):
    """A file does not say which terms are interpolated."""
    return {key: fingerprint[key] for key in ("exact", "sketches")}


@pytest.fixture(scope="module")
def plate():
    return Plate()


@pytest.fixture(scope="module")
def stored(plate):
    return as_stored(plate.fingerprint(1e-6))


@pytest.mark.parametrize("accuracy", [1e-4, 1e-10])
def test_another_rounding_is_the_same_problem(plate, accuracy):
    stored = as_stored(plate.fingerprint(accuracy))
    present = plate.changed(plate.rate, 1 + 2**-52, accuracy)
    assert differences(stored, as_stored(present))
    assert differences(stored, present) == []


def test_other_pivots_and_numbers_of_terms_are_the_same_problem(plate, stored):
    """Another accuracy stands for a pivot that falls on the other side of the threshold."""
    finer = as_stored(plate.fingerprint(1e-8))
    for entry in ("the load", "the capacity", "an output", "a quadratic output"):
        assert len(finer["sketches"][entry]) > len(stored["sketches"][entry])
    assert differences(finer, plate.fingerprint(1e-6)) == []
    assert differences(stored, plate.fingerprint(5e-7)) == []


@pytest.mark.parametrize("name", ENTRIES)
def test_a_factor_off_by_a_hundred_times_the_accuracy_is_refused(plate, stored, name):
    found = differences(stored, plate.changed(plate.factors[name], 1 + 1e-4, 1e-6))
    assert ENTRIES[name].intersection(found)
    of_the_reaction = OUTPUTS | ENTRIES["stored"]
    assert set(found) <= ENTRIES[name] | of_the_reaction


def test_a_term_that_separates_is_still_compared_to_rounding(plate, stored):
    present = plate.changed(plate.factors["reaction"], 1 + 1e-10, 1e-6)
    assert OPERATOR.intersection(differences(stored, present))


def test_another_coefficient_or_region_is_refused(plate, stored):
    found = differences(stored, plate.changed(plate.rate, 1.001, 1e-6))
    assert all(entries.intersection(found) for entries in ENTRIES.values())
    plate.region.interpolate(lambda x: x[0] + x[1] > 0.3)
    try:
        assert "the load" in differences(stored, plate.fingerprint(1e-6))
    finally:
        plate.region.x.array[:] = 1.0


@pytest.mark.parametrize(
    ("entry", "change"),
    [
        ("the parameters or their ranges", lambda ranges: [["m", 0.0, 0.9, "linear"], ranges[1]]),
        ("the list of outputs", lambda outputs: outputs[::-1]),
        ("the list of outputs", lambda outputs: outputs[:-1]),
        ("the list of outputs", lambda outputs: [["other", outputs[0][1]], *outputs[1:]]),
        ("the coefficient functions in time", lambda lists: [lists[0], None, lists[2]]),
        ("the load's coefficient functions", lambda thetas: ["unknown", *thetas[1:]]),
        ("the load's coefficient functions", lambda thetas: thetas[1:]),
        ("the load's coefficient functions", lambda thetas: 3),
    ],
)
def test_other_or_damaged_entries_are_refused(plate, stored, entry, change):
    present = plate.fingerprint(1e-6)
    other = copy.deepcopy(stored)
    other["exact"][entry] = change(other["exact"][entry])
    assert entry in differences(other, present)


def test_a_model_verifies_and_resumes_with_another_rounding_but_no_other_load(tmp_path):
    def problem(rate):
        s = square(4)
        m = s.c()
        load = ufl.exp(-s.c(rate) * (s.x[0] - m) ** 2) * s.v * s.dx
        return rb.Problem(s.K * s.dx, load, s.zero, {"m": rb.Parameter(m, 0, 1)})

    path = MPI.COMM_WORLD.bcast(tmp_path / "m.npz")
    options = {"tol": 1e-4, "training": rb.Grid(8), "validation": 0, "save_to": path}
    first = rb.reduce(problem(1.0), max_size=2, **options)
    with pytest.raises(rb.ModelFileError, match="the load"):
        rb.verify(first, problem(1.05))
    with pytest.raises(rb.ModelFileError, match="the load"):
        rb.reduce(problem(1.05), resume=True, **options)
    same = problem(np.nextafter(1.0, 2.0))
    assert rb.verify(rb.load(path), same, samples=3).ok
    assert rb.reduce(same, resume=True, **options).stop_reason == "tolerance"


def test_a_released_model_verifies_with_the_kernels_of_an_older_processor(tmp_path):
    shutil.copytree(ROOT / "tests/data/format-2", tmp_path, dirs_exist_ok=True)
    script = """
from mpi4py import MPI
import released, thermalblock_rb as rb
assert rb.verify(rb.load("interpolated.npz"), released.interpolated(), samples=2).ok
"""
    succeeded(mpirun(None, "-c", script, cwd=tmp_path, env={"OPENBLAS_CORETYPE": "Nehalem"}))


def test_a_change_that_hides_behind_a_contrast_is_named_when_it_breaks_a_bound():
    s = square(8)
    m, soft = s.c(), s.c()
    a = ufl.conditional(s.x[0] < 0.25, soft, 1e4) * ufl.exp(m * s.x[1]) * s.K * s.dx

    def problem(value):
        soft.value = value
        return rb.Problem(a, s.v * s.dx, s.zero, {"m": rb.Parameter(m, 0.2, 0.8)})

    model = rb.reduce(problem(1.0), tol=1e-2)
    same = rb.verify(model, problem(1.0), samples=2)
    assert same.ok and same.is_same_problem
    report = rb.verify(model, problem(1.03), samples=2)
    assert not report.ok and "has it changed?" in str(report)
