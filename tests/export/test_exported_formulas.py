"""Formulas and the extremes that they use: in `solve`, in exported C and in an FMU."""

import fmpy
import numpy as np
import pytest
from hot_spots import assert_rows_hold, true_rows, with_hot_spots
from test_exported_extrema import with_waves
from test_fmu import START, from_source, initialised, running, unpacked
from test_memory import assert_checked, tasks_of

import thermalblock_rb as rb
from thermalblock_rb.online.formulas.formula import FormulaOutput
from thermalblock_rb.online.kernel.native import NativeSolver
from thermalblock_rb.online.kernel.records.formulas import ENCLOSED_OPERATIONS
from thermalblock_rb.online.parameters.expression import FUNCTIONS, evaluate
from thermalblock_rb.online.parameters.operations import OPERATIONS

from altered import altered
from exported import QUICK, SANITIZED, Program, assert_agrees
from problems import heated_plate, square

pytestmark = pytest.mark.filterwarnings("ignore::thermalblock_rb.errors.FormulaWarning")


def random_text(random, depth, names):
    if depth == 0:
        return random.choice([*names, "2", "(-1)", "0.5", "(k - k)", "(load - load)", "1e200"])
    operation = random.choice(ENCLOSED_OPERATIONS)
    operands = [random_text(random, random.integers(depth), names) for _ in range(2)]
    if operation in FUNCTIONS:
        return f"{operation}({', '.join(operands[: OPERATIONS[operation].arity])})"
    return f"({operands[0]} {operation} {operands[1]})"


@pytest.mark.parametrize("size", [0, 2])
def test_random_formulas_are_those_of_numpy_and_hold(small, size, monkeypatch):
    random = np.random.default_rng(size)
    formulas = []
    for k in range(400):
        names = ["k", "r", "(30 * left)", "(300 * load - 4)", *(f.name for f in formulas[-2:])]
        formulas.append(FormulaOutput(f"f{k}", random_text(random, 2, names), k + (k > 9)))
    model = altered(small.truncate(size), formulas=formulas)
    completion = model.reduced.completion
    monkeypatch.delenv("THERMALBLOCK_RB_KERNEL")
    native = NativeSolver.of(model.reduced)
    for point in map(model.parameters.named, model.parameters.random(4, 0)):
        _, _, _, outputs, bounds, _ = native.one(point)
        assert list(outputs) == model.output_names
        right = completion.complete(point, outputs, bounds, ())
        for found, own, share in zip((outputs, bounds), right, (1e-9, 0.05), strict=True):
            np.testing.assert_allclose([*found.values()], [*own.values()], rtol=share, atol=1e-300)
        kinds = {str(bound) if not np.isfinite(bound) else "finite" for bound in bounds.values()}
        assert kinds == {"finite", "inf", "nan"}

        # The true outputs may be anywhere within their bounds.
        shares = np.clip(random.uniform(-1.3, 1.3, (2, 200)), -1, 1)
        known = point | {
            name: outputs[name] + share * bounds[name]
            for name, share in zip(completion.solved, shares, strict=True)
        }
        for name, expression in completion.expressions.items():
            known[name] = evaluate(expression, known)
            if np.isfinite(bounds[name]):
                assert np.all(abs(known[name] - outputs[name]) <= bounds[name]), expression


def test_solve_warns_alike_with_and_without_the_kernel(hot_plate, monkeypatch):
    def answers():
        model = altered(hot_plate)
        with pytest.warns(rb.FormulaWarning) as notes:
            tables = [model.solve(START | {"power": own}).table() for own in (0.0, [0.0, 1.0])]
        return [str(note.message) for note in notes], tables, model._native

    notes, tables, _ = answers()
    monkeypatch.delenv("THERMALBLOCK_RB_KERNEL")
    native_notes, native_tables, native = answers()
    assert native.one(START | {"power": 0.0}) is not None
    assert native_notes == notes and "divides by power" in notes[0]
    for table, found in zip(tables, native_tables, strict=True):
        assert list(found) == list(table)
        for name, column in table.items():
            share = 0.01 if name.endswith("bound") else 1e-9
            np.testing.assert_allclose(found[name], column, rtol=share)


def loads_in_time(model):
    """With jumps, and a while without power."""
    random = np.random.default_rng(1)
    t = np.cumsum(random.choice([0, 0.01, 0.3], 20))
    values = {name: np.full(len(t), value) for name, value in START.items()}
    values |= {name: random.uniform(-5, 5, len(t)) for name in ("power", "wall", "air")}
    values["power"][4:7] = 0
    return t, values, model.parameters.points(values)


def assert_c_holds(model, s, plate, folder, initial=None):
    program = Program(model, folder, [*SANITIZED, "-O0"])
    t, values, points = loads_in_time(model)
    rows = program.simulate(t, points)
    assert_rows_hold(rows, true_rows(s, plate, t, values, initial), model.simulate(t, values))
    assert np.isnan(rows[4:7, 0]).all() and np.isfinite(rows[:, 1:6]).all()
    at_rest = [true_rows(s, plate, [0], model.parameters.named(own[None])) for own in points]
    assert_rows_hold(program.solve(points), np.vstack(at_rest), model.solve(values))


def test_c_at_rest_and_in_time(hot_plate, tmp_path):
    s = square(6)
    assert_c_holds(hot_plate, s, heated_plate(s), tmp_path)


@pytest.mark.slow
def test_c_with_wind_from_an_initial_state(tmp_path):
    options = {"wind": 4.0, "initial": lambda s: s.wall * s.x[1]}
    model = rb.reduce(with_hot_spots(square(6), **options), tol=1e-2, **QUICK).truncate(24)
    s = square(6)
    y = s.V.tabulate_dof_coordinates()[:, 1]
    assert_c_holds(model, s, heated_plate(s, **options), tmp_path, lambda first: first["wall"] * y)


@pytest.mark.slow
def test_too_little_memory_for_them_gives_a_status(hot_plate, tmp_path):
    tasks = [task for size in (0, 2) for task in tasks_of(hot_plate.truncate(size), run_stride=13)]
    assert_checked([*tasks, *tasks_of(hot_plate, run_stride=997)], tmp_path, SANITIZED)


@pytest.mark.parametrize("make", [from_source, pytest.param(unpacked, marks=pytest.mark.slow)])
def test_an_fmu_goes_on_and_notes_each_formula_once(make, hot_plate, tmp_path):
    folder = make(hot_plate, tmp_path / "plate.fmu", START)
    first = fmpy.read_model_description(folder).modelVariables[len(START)]
    assert first.name == "per_watt" and first.description.startswith("spread / power")
    powers = [4.0, 0.0, 0.0, 7.0, 0.0]
    messages = []
    with running(folder, messages) as unit:
        rows = []
        for step, power in enumerate(powers):
            unit.setReal([3], [power])
            unit.doStep(0.1 * step, 0.1)
            rows.append(unit.results())
            assert len(messages) == min(step, 1)
        assert "is NaN" in messages[0]
        unit.reset()
        unit.setReal([3], [0.0])
        initialised(unit)
        assert len(messages) == 2
    t = 0.1 * np.repeat(np.arange(len(powers) + 1), 2)[1:-1]
    values = START | {"power": np.repeat(powers, 2)}
    run = hot_plate.simulate(t, values)
    for table in (run.outputs, run.output_bounds):
        table |= {name: column[1::2] for name, column in table.items()}
    s = square(6)
    assert_rows_hold(np.array(rows), true_rows(s, heated_plate(s), t, values)[1::2], run)


def test_an_fmu_reads_a_large_group_from_its_resources(small, tmp_path):
    formula = FormulaOutput("root", "sqrt(most - most)", 0)
    model = altered(with_waves(small, 50_000, seed=2), formulas=[formula])
    values = {"k": 0.7, "r": 7.0}
    folder = from_source(model, tmp_path / "large.fmu", values)
    messages = []
    with running(folder, messages) as unit:
        rows = np.array([unit.getReal(range(2, 13))])
    assert_agrees(rows, model.solve(values))
    assert rows[0, 0] == 0 and rows[0, 5] == np.inf
    assert len(messages) == 1 and "has an infinite bound" in messages[0]

    numbers = folder / "resources" / "numbers.bin"
    content = bytearray(numbers.read_bytes())
    content[len(content) // 2] ^= 1
    numbers.write_bytes(content)
    with pytest.raises(Exception, match="Failed to instantiate"), running(folder, messages):
        pass
    assert "wrong checksum" in messages[-1]
