"""Enclosures in the C kernel against NumPy, and in exported C and an FMU against a closed form."""

import subprocess
from dataclasses import replace

import fmpy
import numpy as np
import pytest
from enclosed_cases import INTEGRAL
from test_fmu import from_source, running, unpacked
from test_kinds import with_one_subclass

import thermalblock_rb as rb
from thermalblock_rb.compiled import kernel_of
from thermalblock_rb.export.fmu import numbers
from thermalblock_rb.online.enclosures.fields import ReducedFields
from thermalblock_rb.online.enclosures.hypercircle import Drive, Hypercircle
from thermalblock_rb.online.formulas.formula import FormulaOutput
from thermalblock_rb.online.kernel.kinds import UnknownKindError
from thermalblock_rb.online.kernel.native import NativeEnclosures
from thermalblock_rb.online.kernel.packing import pack_enclosures
from thermalblock_rb.online.parameters.training import corners

from altered import altered
from exported import SANITIZED, STRICT, gcc, require

pytestmark = pytest.mark.filterwarnings("ignore::thermalblock_rb.errors.FormulaWarning")

# For each model and point it prints the ends. Any memory must give those, or RB_NO_MEMORY and NaN.
SIZES = """
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include "m.c"

static double *next(size_t count) {
    double *block = malloc(8 * count);
    if (fread(block, 8, count, stdin) != count) exit(2);
    return block;
}

int main(void) {
    for (double task[2]; fread(task, 8, 2, stdin) == 2;) {
        double *data = next((size_t)task[0]);
        Model model = read_hypercircle(data).model;
        size_t count = model.outputs, enough = (size_t)task[1];
        double *point = next(model.parameters), *right = malloc(16 * count);
        double *row = malloc(16 * count);
        for (size_t size = enough + 1; size--;) {
            double *work = malloc(8 * (size + size % 8)), *ends = size == enough ? right : row;
            int status = rb_ends(data, work + size % 8, size, point, ends, ends + count);
            assert(status == RB_DONE || (status == RB_NO_MEMORY && size < enough));
            assert(size || status);
            for (size_t k = 0; k < 2 * count; k++)
                assert(status || isnan(right[k]) ? isnan(ends[k]) : ends[k] == right[k]);
            free(work);
        }
        for (size_t k = 0; k < 2 * count; k++) printf("%.17g ", right[k]);
        printf("\\n");
    }
    return 0;
}
"""
USER = """
#include <stdio.h>
#include <stdlib.h>
#include "m.h"

int main(int count, char **words) {
    double parameters[M_PARAMETERS], lows[M_ENCLOSURES], highs[M_ENCLOSURES];
    for (int p = 1; p < count; p++) parameters[p - 1] = atof(words[p]);
    printf("%d", m_enclose(parameters, lows, highs));
    for (int k = 0; m_enclosure_names[k]; k++) printf(" %.17g %.17g", lows[k], highs[k]);
    printf("\\n%s %s", m_enclosure_names[M_ENCLOSURE_mean], m_enclosure_units[M_ENCLOSURE_mean]);
    return 0;
}
"""


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.delenv("THERMALBLOCK_RB_KERNEL")


def points_of(model):
    return np.vstack([corners(model.parameters, 0), model.parameters.random(50, 0)])


def assert_same_ends(found, right, share=1e-3):
    """The middles agree within a share of the width, and so do the ends at most points.

    Where a dual is exact, its gap is only the noise of the solves, and so is part of the width.
    """
    assert list(found) == list(right)
    for name, ends in right.items():
        ours, theirs = np.array(found[name]), np.array(ends)
        is_finite = np.isfinite(theirs).all(axis=0)
        np.testing.assert_array_equal(ours[:, ~is_finite], theirs[:, ~is_finite], name)
        ours, theirs = ours[:, is_finite], theirs[:, is_finite]
        widths = theirs[1] - theirs[0]
        assert np.all(abs((ours - theirs).mean(axis=0)) <= share * widths), name
        assert np.all(abs(ours - theirs) <= 50 * share * widths), name
        assert np.sum(abs(ours - theirs) > share * widths) <= 0.3 * ours.size, name


def native_ends(model, points):
    native = NativeEnclosures.of(model.reduced)
    assert native, "the kernel is not built: run scripts/setup"
    return native.many(points)


@pytest.mark.parametrize(("name", "special"), [("torsion", "nan inf -inf"), ("joint", "nan")])
def test_the_kernel_agrees_with_numpy(name, special, request, compiled):
    model = altered(request.getfixturevalue(name))
    points = points_of(model)
    found = native_ends(model, points)
    assert_same_ends(found, model.reduced.enclosed.ends(points))
    kinds = {str(x) for ends in found.values() for x in np.ravel(ends) if not np.isfinite(x)}
    assert kinds == set(special.split())

    # `solve` gives the kernel's very bits, for a dict, for other numbers and for a grid.
    point = model.parameters.named(points[-1])
    last = {key: (low[-1], high[-1]) for key, (low, high) in found.items()}
    np.testing.assert_equal(model.solve(point).enclosures, last)
    np.testing.assert_equal(model.enclosures_at({k: np.array(x) for k, x in point.items()}), last)
    columns = model.parameters.named(points[-6:])
    grid = model.solve({key: x.reshape(2, 3) for key, x in columns.items()}).enclosures
    for key, ends in found.items():
        np.testing.assert_array_equal(grid[key], np.array(ends)[:, -6:].reshape(2, 2, 3))
    assert all(np.shape(e) == (2, 0) for e in native_ends(model, points[:0]).values())
    with pytest.raises(rb.ParameterError):
        model.enclosures_at(point | {"k": -1.0})


def made_up(model, drops, loads, free, rows, seed=0):
    """A hypercircle of random numbers, with allowances that are as large as its gaps."""
    random = np.random.default_rng(seed)
    ends = np.cumsum(rows).tolist()

    def fields(lifted, size, forces):
        width = lifted + size
        parts = [np.triu(random.normal(size=(count, width)), -2) for count in rows]
        rounding = random.random((len(rows), width))
        return ReducedFields(
            ends, np.vstack(parts), rounding, random.normal(size=(forces, width)), lifted
        )

    expressions = [("+", "k", float(q)) for q in range(len(rows))]
    drives = []
    for offsets in (0, 2):
        own = [random.permutation(count)[: count // 2 + 1].tolist() for count in (drops, loads)]
        drives.append(Drive(*own, offsets, len(expressions)))
        count = drives[-1].stop - drives[-1].start
        expressions += [("-", "q", float(x)) for x in random.normal(size=count)]
    potentials, fluxes = fields(drops, free[0], loads), fields(loads, free[1], drops)
    sizes = 1e11 * abs(potentials.forces)
    circle = Hypercircle(model.ranges, expressions, ["mean"], drives, potentials, fluxes, sizes)
    return altered(model, hypercircle=circle)


# Drops, loads, free potentials and fluxes, and the rows of each term.
SHAPES = [
    (0, 0, (0, 0), [0]),
    (0, 0, (2, 3), [5]),
    (0, 3, (1, 0), [0, 4]),
    (3, 0, (0, 1), [4, 0]),
    (2, 2, (0, 0), [0, 0]),
    (9, 10, (8, 13), [30, 0, 1, 27, 5]),
]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_any_sizes_and_every_allowance(shape, torsion, compiled):
    model = made_up(torsion, *shape)
    points = points_of(model)
    assert_same_ends(native_ends(model, points), model.reduced.enclosed.ends(points), 1e-10)


def with_vector(fields, place, copy):
    """A further free vector, which is `copy` times the last one."""
    arrays = {key: getattr(fields, key) for key in ("coordinates", "rounding", "forces")}
    more = {key: np.insert(a, place, copy * a[:, -1], axis=1) for key, a in arrays.items()}
    return replace(fields, **more)


@pytest.mark.parametrize("copy", [0, 1])
def test_a_vector_without_a_pivot_is_left_out(copy, joint, compiled):
    circle = joint.reduced.hypercircle
    potentials, fluxes = (
        with_vector(f, f.lifted, copy) for f in (circle.potentials, circle.fluxes)
    )
    sizes = np.insert(circle.load_sizes, potentials.lifted, circle.load_sizes[:, -1], axis=1)
    singular = replace(circle, potentials=potentials, fluxes=fluxes, load_sizes=sizes)
    points = joint.parameters.random(20, 0)
    found = native_ends(altered(joint, hypercircle=singular), points)
    right = joint.reduced.enclosed.ends(points)
    for name in circle.names:
        (low, high), (own_low, own_high) = found[name], right[name]
        assert np.all((low < own_high) & (own_low < high)), name
        assert np.all(high - low < 2 * (own_high - own_low)), name


@pytest.mark.parametrize("weight", [0.0, -1.0, 1e-320])
def test_a_term_without_a_usable_weight_gives_infinite_ends(weight, torsion, compiled):
    circle = torsion.reduced.hypercircle
    broken = replace(circle, expressions=[weight, *circle.expressions[1:]])
    low, high = native_ends(altered(torsion, hypercircle=broken), np.ones((1, 2)))["mean"]
    assert (low, high) == (-np.inf, np.inf)


def test_the_module_refuses_wrong_lengths_and_declines_too_little_memory(torsion, compiled):
    data, work, names = pack_enclosures(torsion.reduced)
    right = {"data": data, "work memory": work, "parameters": ("k", "q"), "outputs": tuple(names)}
    bind = kernel_of("online").bind_enclosures
    wrong = [("data", data[:length]) for length in range(len(data))]
    wrong += [("work memory", -1), ("parameters", ("k",)), ("outputs", ())]
    for key, value in wrong:
        with pytest.raises(ValueError, match=f"the length of the {key} does not fit"):
            bind(*(right | {key: value}).values())
    one, many = bind(*(right | {"work memory": 20}).values())
    assert one({"k": 1, "q": 1}) is None and not many(np.ones(2), np.empty(2 * len(names)))


def test_other_kinds_of_its_parts_are_left_to_numpy(torsion, plate, compiled):
    declined = set()
    for name, reduced in with_one_subclass(torsion.reduced):
        assert NativeEnclosures.of(reduced) is None
        with pytest.raises(UnknownKindError, match=f"the kind {name},"):
            pack_enclosures(reduced)
        declined.add(name)
    assert declined >= {"NewHypercircle", "NewDrive", "NewReducedFields"}
    with pytest.raises(UnknownKindError, match="enclosures of a transient model"):
        pack_enclosures(replace(plate.reduced, hypercircle=torsion.reduced.hypercircle))


def test_every_size_of_memory_under_the_sanitizers(torsion, joint, tmp_path):
    require("gcc")
    torsion.export(tmp_path / "m.c")
    (tmp_path / "sizes.c").write_text(SIZES)
    gcc(tmp_path, *STRICT, *SANITIZED, "-O0", "sizes.c", "-lm", "-o", "sizes")
    models = [torsion, joint, *(made_up(torsion, *shape) for shape in SHAPES)]
    tasks = []
    for model in models:
        data, work, _ = pack_enclosures(model.reduced)
        tasks += [[len(data), work], data, model.parameters.random(1, 0)[0]]
    done = subprocess.run(
        tmp_path / "sizes",
        input=np.concatenate(tasks).tobytes(),
        capture_output=True,
        env={"ASAN_OPTIONS": "detect_leaks=0:quarantine_size_mb=4"},
    )
    assert done.returncode == 0, done.stderr.decode()
    for model, line in zip(models, done.stdout.splitlines(), strict=True):
        ends = np.array(line.split(), dtype=float).reshape(2, -1, 1).swapaxes(0, 1)
        right = model.reduced.enclosed.ends(model.parameters.random(1, 0))
        assert_same_ends(dict(zip(model.enclosed_names, ends, strict=True)), right)


def assert_holds_the_integral(ends, k, q):
    """`ends` has those of mean, per_watt and pole."""
    mean = INTEGRAL * q / k
    for (low, high), exact in zip(ends[:2], (mean, mean / q), strict=True):
        assert 0.85 * exact < low < exact < high < 1.15 * exact
    assert ends[2][0] < 1 / (mean - 0.035) < ends[2][1]


def test_exported_c_holds_the_closed_form(torsion, tmp_path):
    require("gcc")
    torsion.export(tmp_path / "m.c")
    (tmp_path / "main.c").write_text(USER)
    gcc(tmp_path, *STRICT, "m.c", "main.c", "-lm", "-o", "m")

    def call(k, q):
        text = subprocess.check_output([tmp_path / "m", str(k), str(q)], text=True)
        (status, *ends), words = map(str.split, text.splitlines())
        assert words == ["mean", "K"]
        return int(status), np.array(ends, dtype=float).reshape(-1, 2)

    for k, q in [(1, 1), (0.5, 3)]:
        status, ends = call(k, q)
        assert status == 0
        assert_holds_the_integral(ends, k, q)
    status, ends = call(1, 0)
    assert status == 0 and np.isnan(ends[1]).all() and abs(ends[0]).max() < 1e-100
    status, ends = call(3, 1)
    assert status == 1 and np.isnan(ends).all()


def test_an_enclosure_has_its_outputs_word_in_the_header(torsion, small, tmp_path):
    formulas = [FormulaOutput("a b", "2 * mean", 0), FormulaOutput("a_b", "2 * centre", 1)]
    altered(torsion, formulas=formulas).export(tmp_path / "m.c")
    header = (tmp_path / "m.h").read_text()
    assert 'M_OUTPUT_a_b_2, /* "a b" */' in header and 'M_ENCLOSURE_a_b_2, /* "a b" */' in header
    small.export(tmp_path / "m.c")
    assert "enclos" not in (tmp_path / "m.h").read_text().lower()
    assert "rb_ends" not in (tmp_path / "m.c").read_text()


@pytest.mark.parametrize(
    ("make_unit", "most_embedded"),
    [(from_source, 10**5), (from_source, 0), pytest.param(unpacked, 10**5, marks=pytest.mark.slow)],
)
def test_an_fmu_holds_the_closed_form(make_unit, most_embedded, torsion, tmp_path, monkeypatch):
    monkeypatch.setattr(numbers, "MOST_EMBEDDED", most_embedded)
    folder = make_unit(torsion, tmp_path / "m.fmu", {"k": 1, "q": 1})
    variables = {v.name: v for v in fmpy.read_model_description(folder).modelVariables}
    # The user's own output has the name mean_low.
    names = ["mean_low_2", "mean_high", "per_watt_low", "per_watt_high", "pole_low", "pole_high"]
    assert variables["mean_high"].unit == "K" and "centre_low" not in variables
    references = [variables[name].valueReference for name in names]
    with running(folder) as unit:

        def ends():
            return np.reshape(unit.getReal(references), (3, 2))

        assert_holds_the_integral(ends(), 1, 1)
        assert ends()[2].tolist() == [-np.inf, np.inf]
        state = unit.getFMUstate()
        unit.setReal([0, 1], [0.5, 3])
        assert_holds_the_integral(ends(), 0.5, 3)
        unit.setRealInputDerivatives([1], [1], [-1.0])
        unit.doStep(0, 1)
        assert_holds_the_integral(ends(), 0.5, 2)
        unit.setFMUstate(state)
        assert_holds_the_integral(ends(), 1, 1)
        unit.freeFMUstate(state)
