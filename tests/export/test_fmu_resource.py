"""An FMU that reads its numbers from `resources`, and the numbers without their repeats."""

import os
import shutil
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

from thermalblock_rb.export.fmu.archive import source_members
from thermalblock_rb.export.repeats import without_repeats
from thermalblock_rb.export.request import checked_request

from altered import altered
from exported import SANITIZED, STRICT, assert_agrees, gcc

HEADERS = Path(fmpy.__file__).parent / "c-code"
START = {"k": 0.7, "r": 7.0}
ODD_FOLDER = "a b%41#é温"
# Prints the first output, or the logger's messages. With one word more, it prints a URI's path.
IMPORTER = """
#include <stdarg.h>
#include "large.c"

static void logger(void *environment, const char *name, fmi2Status status, const char *category,
                   const char *format, ...) {
    va_list rest;
    (void)environment, (void)name, (void)status, (void)category;
    va_start(rest, format);
    vprintf(format, rest);
    va_end(rest);
}

int main(int count, char **words) {
    if (count == 3) return printf("%s", path_of(words[1], 1, 1)) < 0;
    fmi2CallbackFunctions functions = {logger, 0, 0, 0, 0};
    void *c = fmi2Instantiate("a", fmi2CoSimulation, MODEL_GUID, words[1], &functions, 0, 0);
    unsigned first = MODEL_PARAMETERS;
    double value;
    if (c && fmi2GetReal(c, &first, 1, &value) == fmi2OK) printf("%.17g", value);
    fmi2FreeInstance(c);
    return 0;
}
"""


@pytest.fixture(scope="module")
def large(small):
    """The small model, whose residual is turned into a space of many more dimensions."""
    primal = small.reduced.steady.primal
    rank = 250_000 // len(primal.residual)
    turn, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(rank, primal.ranks[-1])))
    ranks = [rank] * len(primal.ranks)
    return altered(small, primal=replace(primal, residual=primal.residual @ turn.T, ranks=ranks))


@pytest.fixture(scope="module")
def folder(large, tmp_path_factory):
    path = tmp_path_factory.mktemp("resource") / "large.fmu"
    members = source_members(checked_request(large.reduced, path, START, print))
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    assert validate_fmu(path) == []
    return Path(fmpy.extract(path, path.parent / ODD_FOLDER))


@pytest.fixture(scope="module")
def importer(folder):
    (folder / "main.c").write_text(IMPORTER)
    flags = [*STRICT, *SANITIZED, "-O0", "-I", HEADERS, "-I", "sources"]
    gcc(folder, *flags, "main.c", "-lm", "-o", "main")

    def run(*words):
        options = {"ASAN_OPTIONS": "detect_leaks=0"}
        return os.fsdecode(subprocess.check_output([folder / "main", *words], env=options))

    return run


def assert_runs_in_fmpy(folder, model):
    names = [v.name for v in fmpy.read_model_description(folder).modelVariables]
    ramp = np.array([(0, 0.5, 7), (1, 2, 9)], dtype=[(name, float) for name in ("time", "k", "r")])
    table = fmpy.simulate_fmu(str(folder), input=ramp, output_interval=0.25, output=names)
    rows = np.transpose([table[name] for name in names[2:]])
    assert_agrees(rows, model.solve({"k": table["k"], "r": table["r"]}))


def test_fmpy_runs_it_from_its_source(large, folder):
    library = folder / "binaries" / fmpy.platform / f"large{fmpy.sharedLibraryExtension}"
    library.parent.mkdir(parents=True)
    gcc(folder, "-shared", "-fPIC", "-DMODEL_STANDALONE", "sources/large.c", "-lm", "-o", library)
    assert_runs_in_fmpy(folder, large)


@pytest.mark.slow
def test_fmpy_runs_its_binary_and_the_numbers_stand_once(large, tmp_path):
    path = tmp_path / "large.fmu"
    large.export(path, START)
    assert validate_fmu(path) == []
    assert path.stat().st_size < 1.5 * large.reduced.steady.primal.residual.nbytes
    assert_runs_in_fmpy(fmpy.extract(path, tmp_path / ODD_FOLDER), large)


def test_each_way_to_write_the_location(large, folder, importer):
    resources = folder / "resources"
    escaped = resources.as_uri().removeprefix("file://")
    right = large.solve(START).outputs["load"]
    for start in ("file://", "file:", "FILE://localhost", "file:///"):
        for path in (escaped, f"{escaped}/", escaped.replace("%C3%A9", "%c3%a9"), resources):
            assert float(importer(f"{start}{path}")) == pytest.approx(right, rel=1e-12)
    assert float(importer(resources)) == pytest.approx(right, rel=1e-12)


@pytest.mark.parametrize(
    ("uri", "path"),
    [
        ("file:///C:/My%20FMU/resources", "C:/My FMU/resources"),
        ("file:/c%3A/%E6%B8%A9", "c:/温"),
        ("file://C:\\temp", "C:\\temp"),
        ("file://localhost/D:/a", "D:/a"),
        ("file://server/share/a", "//server/share/a"),
        ("file:////server/share/a", "//server/share/a"),
        ("file:///C:/%00%zz%4", "C:/%00%zz%4"),
        ("file:%", "%"),
        ("file:", ""),
    ],
)
def test_the_path_of_a_uri_on_windows(importer, uri, path):
    assert importer(uri, "path") == path


def test_missing_or_damaged_numbers_are_named(folder, importer, tmp_path):
    assert "no resource location was given" in importer() and importer("") == importer()
    resources = tmp_path / "#1"
    assert f"cannot open numbers.bin in '{tmp_path}/##1'" in importer(resources)
    shutil.copytree(folder / "resources", resources)
    file = resources / "numbers.bin"
    whole = file.read_bytes()
    for content in (b"", whole[:-1], whole + b"\0"):
        file.write_bytes(content)
        assert "wrong length" in importer(resources.as_uri())
    for place in (0, len(whole) // 2, len(whole) - 1):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 64]) + whole[place + 1 :])
        assert "wrong checksum" in importer(resources.as_uri())


def test_the_runs_give_back_every_bit():
    square = np.random.default_rng(0).normal(size=(30, 30))
    rows = [square + square.T, square, np.zeros(9), square[3:], [-0.0, np.inf, 0.0, 5e-324]]
    data = np.concatenate([np.ravel(part) for part in rows])
    values, runs = without_repeats(data)
    assert values[np.repeat(*runs.T).cumsum()].tobytes() == data.tobytes()
    assert len(values) == 30 * 31 // 2 + 900 + 4
