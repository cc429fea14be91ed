"""A model file with any one change is refused, or is a model that runs cleanly."""

import subprocess
from contextlib import suppress

import numpy as np
import pytest

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.online.kernel.packing import pack
from thermalblock_rb.online.storage.basisfile import MAGIC, read_bytes, scan, write_record
from thermalblock_rb.online.storage.schema import records
from thermalblock_rb.online.storage.schema.objects import Record

from damage import STORED, Opened
from exported import SANITIZED, gcc, require

# Absurd numbers overflow, and NumPy and the formulas say so.
pytestmark = pytest.mark.filterwarnings(
    "ignore::RuntimeWarning", "ignore::thermalblock_rb.FormulaWarning"
)
BY_NAME = {path.stem: path for path in STORED}

# The exported code with the numbers of other models. Each block of memory has its exact size.
OTHER_DATA = """
#include <stdio.h>
#include <stdlib.h>
#include "m.c"

static double *next(size_t count) {
    double *block = malloc(8 * count);
    if (fread(block, 8, count, stdin) != count) exit(2);
    return block;
}

static void enough(int status) {
    if (status == RB_NO_MEMORY) exit(3);
}

int main(void) {
    for (double sizes[3]; fread(sizes, 8, 3, stdin) == 3; puts("done"), fflush(stdout)) {
        double *data = next((size_t)sizes[0]), error;
        Model model = read_model(data);
        double *point = next(model.parameters);
        double *outputs = malloc(8 * model.outputs), *bounds = malloc(8 * model.outputs);
        size_t work = (size_t)sizes[1], kept = (size_t)sizes[2];
        enough(rb_answer(data, malloc(8 * work), work, point, outputs, bounds, &error));
        if (!kept) continue;
        double *run = malloc(8 * kept);
        enough(rb_first_row(data, run, kept, point, outputs, bounds, &error));
        enough(rb_next_row(data, run, kept, 0.1, point, outputs, bounds, &error));
    }
    return 0;
}
"""


def survivors(seeds, folder):
    """Each change that still loads, with its model."""
    for seed in seeds:
        file = Opened(path := STORED[seed % len(STORED)])
        change = file.change_something(np.random.default_rng(seed))
        with suppress(rb.ModelFileError):
            yield f"seed {seed}, {path.stem}: {change}", rb.load(file.save(folder / "changed.npz"))


def use(model, folder):
    points, reference = model.parameters.random(3, 0), model.metadata["reference"]
    batch = model.parameters.named(points)
    series = reference | {name: batch[name] for name in model.series_names}
    for query in (
        lambda: repr(model),
        lambda: model.solve(batch).table(),
        lambda: model.gradients(batch),
        lambda: model.estimates(batch),
        lambda: model.truncate(model.size // 2).solve(reference),
        lambda: model.simulate([0, 1, 2], series),
        lambda: model.export(folder / "m.c"),
    ):
        with suppress(rb.InputError):
            query()


def test_the_stored_files_hold_every_class():
    files = map(Opened, STORED)
    found = {f.holder(p)["class"] for f in files for p in f.places() if p[-1] == "class"}
    named = {record.name for record in vars(records).values() if isinstance(record, Record)}
    assert found == named - {None}


@pytest.mark.parametrize(
    "seeds", [range(120), pytest.param(range(120, 700), marks=pytest.mark.slow)], ids=str
)
def test_any_one_change(seeds, tmp_path):
    count = 0
    for change, model in survivors(seeds, tmp_path):
        print(change)
        use(model, tmp_path)
        count += 1
    assert 0.1 < count / len(seeds) < 0.4


@pytest.mark.slow
def test_any_one_change_as_c_under_the_address_sanitizer(tmp_path):
    require("gcc")
    rb.load(BY_NAME["transient"]).export(tmp_path / "m.c")
    (tmp_path / "other.c").write_text(OTHER_DATA)
    gcc(tmp_path, *SANITIZED, "-fsanitize=float-cast-overflow", "other.c", "-lm", "-o", "other")
    changes, numbers = [], []
    for change, model in survivors(range(2000, 2800), tmp_path):
        packed, point = pack(model.reduced), model.parameters.points(model.metadata["reference"])
        changes.append(change)
        numbers += [[len(packed.data), packed.work, packed.run], packed.data, point]
    done = subprocess.run(
        tmp_path / "other",
        input=np.concatenate(numbers).tobytes(),
        capture_output=True,
        env={"ASAN_OPTIONS": "detect_leaks=0"},
        timeout=300,
    )
    reached = done.stdout.count(b"done")
    assert done.returncode == 0, (changes[reached], done.stderr.decode())
    assert reached == len(changes) > 100


@pytest.mark.parametrize(
    ("name", "place", "value", "words"),
    [
        ("transient", ("transient", "owners", -1), 100_000, "transient.owners holds 100000"),
        ("transient", ("transient", "owners", -1), -2, "transient.owners holds -2"),
        ("transient", ("transient", "adjoints", 0), -1, "transient.adjoints holds -1"),
        ("transient", ("transient", "capacities", 0), -1, "transient.capacities holds -1"),
        ("transient", ("transient", "thetas", 0), -1, "transient.thetas holds -1"),
        ("transient", ("transient", "orders", -1), 2, "transient.orders holds 2"),
        ("transient", ("transient", "leaders"), [[0, 0]], "transient.leaders holds 0"),
        ("transient", ("transient", "system", "symmetric"), 2, "symmetric cannot be 2"),
        ("transient", ("transient", "nodes"), 7.5, "transient.nodes cannot be 7.5"),
        ("transient", ("transient", "times"), [1.0], r"transient.times are \[1.0\]"),
        ("transient", ("reduced_outputs", 0, "dual"), -1, r"\[0\].dual holds -1"),
        ("transient", ("reduced_outputs", 0, "name"), "spot", "two of reduced_outputs are"),
        ("shared", ("transient", "adjoints"), [0] * 99, "transient.adjoints names terms"),
        ("shared", ("transient", "thetas", 0), -1, "transient.thetas holds -1"),
        ("quadratic", ("reduced_outputs", 0, "start"), -3, r"\[0\].start holds -3"),
        ("constraints", ("coercivity", "cones"), [[-1]], "coercivity.cones holds -1"),
        ("given", ("coercivity", "index"), -1, "coercivity.index holds -1"),
        ("min-theta", ("reduced_outputs", 0, "dual_start"), -1, "dual_start is -1, not 0"),
        ("min-theta", ("primal", "ranks", 0), -1, "primal.ranks holds -1"),
        ("min-theta", ("primal", "lifted"), 0.0, "primal.lifted cannot be 0.0"),
        ("formulas", ("formulas", 0, "place"), -1, "formulas holds -1"),
        ("formulas", ("formulas", 1, "place"), 5, "formulas holds 5"),
        ("formulas", ("formulas", 1, "place"), 0, "the places of formulas do not rise"),
        ("formulas", ("formulas", 0, "name"), "cold", "two of reduced_outputs and formulas"),
        ("formulas", ("formulas", 0, "text"), "2 * u", "the formula 'u': it depends on itself"),
        ("formulas", ("formulas", 0, "text"), "1 / r", "the formula 'u': unknown name 'r'"),
        ("min-theta", ("metadata", "dofs"), "many", "metadata.dofs cannot be 'many'"),
    ],
)
def test_the_refusal_names_the_place(name, place, value, words, tmp_path):
    file = Opened(BY_NAME[name])
    file.holder(place)[place[-1]] = value
    with pytest.raises(rb.ModelFileError, match=rf"bad\.npz is damaged: .*{words}"):
        rb.load(file.save(tmp_path / "bad.npz"))


def test_numbers_that_would_stop_lapack(tmp_path):
    file = Opened(BY_NAME["anchored"])
    file.members[file.header["primal"]["roughness"]["array"]] *= 1e-300
    with pytest.raises(rb.ModelFileError, match="roughness"):
        rb.load(file.save(tmp_path / "bad.npz"))


def test_a_wrong_index_is_never_exported(tmp_path, capsys):
    file = Opened(BY_NAME["transient-case"])
    file.header["transient"]["owners"][-1] = 100_000
    path = file.save(tmp_path / "bad.npz")
    assert main(["export", str(path), "-o", str(tmp_path / "bad.c")]) == 2
    assert "transient.owners" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]


def with_first_number(number, dtype):
    return lambda label, data: (label, np.array(number, dtype).tobytes() + data[8:])


def with_label(**changes):
    return lambda label, data: (label | changes, data)


def with_geometry(**changes):
    return lambda label, data: (label | {"geometry": label["geometry"] | changes}, data)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("cells", with_first_number(10**6, "<i8")),
        ("cells", with_first_number(-1, "<i8")),
        ("cells", with_label(width=4)),
        ("cells", with_label(width=0)),
        ("cells", with_label(geometry="flat")),
        ("cells", with_geometry(degree=2)),
        ("cells", with_geometry(degree=10**6)),
        ("cells", with_geometry(cell="quadrilateral")),
        ("cells", with_geometry(shape=[3])),
        ("cells", lambda label, data: (label, data[:-8])),
        ("cells", lambda label, data: (label, b"")),
        ("nodes", with_first_number(np.nan, "<f8")),
        ("nodes", with_label(width=1)),
        ("nodes", with_label(width="2")),
        ("nodes", lambda label, data: (label, data[:-16])),
        ("vector", with_label(space="lifting")),
    ],
)
def test_a_basis_with_right_checksums_and_wrong_contents(kind, change, tmp_path):
    original = BY_NAME["quadratic"].with_suffix(".basis")
    with open(tmp_path / "m.basis", "wb") as stream:
        stream.write(MAGIC)
        for record in scan(original):
            label, data = record.label, read_bytes(original, record)
            if label["kind"] == kind:
                label, data = change(label, data)
            write_record(stream, label, len(data), [data])
    model = rb.load(Opened(BY_NAME["quadratic"]).save(tmp_path / "m.npz"))
    with pytest.raises(rb.ModelFileError, match="damaged"):
        model.reconstruct(model.metadata["reference"])
