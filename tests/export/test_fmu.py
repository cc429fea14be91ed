"""Exported FMUs, validated and run by FMPy, against Python and a matrix exponential."""

import re
import shutil
import struct
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import thermalblock_rb as rb
from thermalblock_rb.export.fmu.archive import source_members
from thermalblock_rb.export.request import checked_request

from exponential import Exponential
from exported import ODD_NAMES, QUICK, SANITIZED, STRICT, assert_agrees, gcc, require
from problems import heated_plate, square

START = {"k": 0.7, "c": 1.5, "h": 2.0, "power": 4.0, "wall": 1.0, "air": -3.0}
HEADERS = Path(fmpy.__file__).parent / "c-code"
IMPORTER = """
#include <stdio.h>
#include "fmi2Functions.h"

int main(int count, char **words) {
    fmi2CallbackFunctions none = {0};
    void *c = fmi2Instantiate("a", fmi2CoSimulation, words[1], "", &none, 0, 0), *state = 0;
    unsigned power = 3, mean = 6;
    double x = 9;
    fmi2ExitInitializationMode(c);
    fmi2GetFMUstate(c, &state);
    fmi2SetReal(c, &power, 1, &x);
    fmi2DoStep(c, 0, 0.5, 1);
    fmi2GetReal(c, &mean, 1, &x);
    printf("%.17g", x);
    fmi2FreeFMUstate(c, &state);
    fmi2FreeInstance(c);
}
"""


def unpacked(model, path, values):
    model.export(path, values)
    assert validate_fmu(path) == []
    return Path(fmpy.extract(path, path.parent / "unpacked"))


def from_source(model, path, values):
    """Without the cross-compiled binaries: the source is compiled here, as some importers do."""
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in source_members(
            checked_request(model.reduced, path, values, print)
        ).items():
            archive.writestr(member, content)
    assert validate_fmu(path) == []
    folder = Path(fmpy.extract(path, path.parent / "unpacked"))
    (source,) = (folder / "sources").iterdir()
    library = folder / "binaries" / fmpy.platform / f"{source.stem}{fmpy.sharedLibraryExtension}"
    library.parent.mkdir(parents=True)
    gcc(folder, "-shared", "-fPIC", "-DMODEL_STANDALONE", source, "-lm", "-o", library)
    return folder


# Cross-compiling takes minutes the first time.
@pytest.fixture(
    scope="module", params=[from_source, pytest.param(unpacked, marks=pytest.mark.slow)]
)
def make_unit(request):
    return request.param


@pytest.fixture(scope="module")
def exported_folder(plate, tmp_path_factory):
    return unpacked(plate, tmp_path_factory.mktemp("fmu") / "plate.fmu", START)


@pytest.fixture(scope="module")
def folder(make_unit, plate, request, tmp_path_factory):
    if make_unit is unpacked:
        return request.getfixturevalue("exported_folder")
    return from_source(plate, tmp_path_factory.mktemp("fmu") / "plate.fmu", START)


@contextmanager
def running(folder, messages=None):
    def log(environment, name, status, category, message):
        messages.append(message.decode())

    description = fmpy.read_model_description(folder)
    unit = fmpy.instantiate_fmu(str(folder), description, logger=None if messages is None else log)
    unit.results = lambda: unit.getReal(range(6, len(description.modelVariables)))
    try:
        yield initialised(unit)
    finally:
        unit.freeInstance()


def initialised(unit, start=0.0, stop=None):
    unit.setupExperiment(startTime=start, stopTime=stop)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    return unit


def stepped(unit, lengths, loads):
    """With the loads held in each step: the results just after each change and each step."""
    rows, time = [unit.results()], 0.0
    for length, own in zip(lengths, loads, strict=True):
        unit.setReal([3, 4, 5], own)
        rows.append(unit.results())
        unit.doStep(time, length)
        rows.append(unit.results())
        time += length
    return np.array(rows)


def assert_steps_alike(folder, importer, **options):
    """The command `importer` runs IMPORTER."""
    guid = fmpy.read_model_description(folder).guid
    found = subprocess.check_output([*importer, guid], **options)
    with running(folder) as unit:
        assert float(found) == pytest.approx(stepped(unit, [0.5], [[9, 1, -3]])[-1, 0], rel=1e-10)


def test_short_and_long_steps_in_turn_and_again_after_a_reset(plate, folder):
    lengths, loads = [1e-3, 10.0] * 4, np.random.default_rng(0).uniform(-5, 5, (8, 3))
    with running(folder) as unit:
        rows = stepped(unit, lengths, loads)
        unit.reset()
        assert np.array_equal(stepped(initialised(unit), lengths, loads), rows)
    t = np.repeat(np.cumsum([0, *lengths]), 2)[:-1]
    series = np.vstack([[4.0, 1.0, -3.0], np.repeat(loads, 2, axis=0)])
    values = START | dict(zip(("power", "wall", "air"), series.T, strict=True))
    run = plate.simulate(t, values)
    assert_agrees(rows, run)
    assert pytest.approx(np.array(list(run.outputs.values())), rel=1e-7, abs=1e-9) == rows[:, :5].T
    exact = np.transpose(list(Exponential(heated_plate()).run(t, values)[1].values()))
    assert np.all(abs(rows[:, :5] - exact) <= rows[:, 5:-1])


def test_a_ramp_and_a_step_that_is_taken_back(plate, folder):
    with running(folder) as unit:
        state = unit.getFMUstate()
        stepped(unit, [0.3], [[9, -4, 2]])
        unit.setFMUstate(state)
        unit.freeFMUstate(state)
        unit.setRealInputDerivatives([3, 4], [1, 1], [6 / 0.7, -1 / 0.7])
        unit.doStep(0.0, 0.7)
        found = unit.results()[:5]
    run = plate.simulate([0, 0.7], START | {"power": [4, 10], "wall": [1, 0]})
    assert found == pytest.approx([y[-1] for y in run.outputs.values()], rel=1e-9)


def test_two_instances_side_by_side(folder):
    with running(folder) as one, running(folder) as other:
        alone = stepped(one, [0.1], [[1, 2, 3]])[-1]
        one.reset()
        initialised(one).setReal([3, 4, 5], [1, 2, 3])
        rest = stepped(other, [5.0], [[-9, 0, 0]])[-1]
        one.doStep(0.0, 0.1)
        assert one.results() == alone.tolist() and other.results() == rest.tolist()


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda unit: unit.setReal([3], [10.5]), "give power in [-10.0, 10.0]"),
        (lambda unit: unit.setReal([4], [np.nan]), "give wall in"),
        (lambda unit: unit.setReal([0], [1.0]), "k in [0.3, 3.0] is constant during a run"),
        (lambda unit: unit.setReal([6], [1.0]), "only inputs and parameters"),
        (lambda unit: unit.getReal([17]), "no variable"),
        (lambda unit: unit.doStep(0.0, -1.0), "forward"),
        (lambda unit: unit.doStep(3.0, 1.0), "where the last one ended"),
        (lambda unit: [unit.setRealInputDerivatives([3], [1], [7]), unit.doStep(0, 1)], "power"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(folder, mistake, words):
    with running(folder, messages := []) as unit:
        before = unit.results()
        with pytest.raises(FMICallException):
            mistake(unit)
        assert words in messages[0] and unit.results() == before


@pytest.mark.parametrize("start", [0.0, -3.0, 1.7e9])
def test_a_step_past_the_stop_time_is_refused(folder, start):
    with running(folder, messages := []) as unit:
        unit.reset()
        initialised(unit, start, start + 3)
        time = start
        for _ in range(30):  # their sum is rounded to a little more than 3
            unit.doStep(time, 0.1)
            time += 0.1
        before = unit.results()
        with pytest.raises(FMICallException):
            unit.doStep(time, 0.01)
        assert "past the stop time" in messages[0] and unit.results() == before
        unit.reset()
        initialised(unit, start).doStep(start, 50.0)


def test_the_source_fits_the_standard_and_gives_the_same(folder, tmp_path):
    source = folder / "sources" / "plate.c"
    gcc(tmp_path, *STRICT, *SANITIZED, "-I", HEADERS, "-c", source)
    (tmp_path / "main.c").write_text(IMPORTER)
    gcc(tmp_path, *SANITIZED, "-I", HEADERS, "plate.o", "main.c", "-lm", "-o", "main")
    assert_steps_alike(folder, [tmp_path / "main"], env={"ASAN_OPTIONS": "detect_leaks=0"})


def test_too_little_memory_is_an_error(folder, tmp_path):
    short = shutil.copytree(folder, tmp_path / "short")
    source = short / "sources" / "plate.c"
    source.write_text(re.sub(r"MODEL_MEMORY \d+", "MODEL_MEMORY 100", source.read_text()))
    library = short / "binaries" / fmpy.platform / f"plate{fmpy.sharedLibraryExtension}"
    gcc(tmp_path, "-shared", "-fPIC", "-DMODEL_STANDALONE", source, "-lm", "-o", library)
    messages = []
    with pytest.raises(FMICallException), running(short, messages):
        pass
    assert "too little memory" in messages[-1]


@pytest.mark.slow
def test_the_binaries_that_cannot_run_here(exported_folder):
    folder = exported_folder
    windows = (folder / "binaries/win64/plate.dll").read_bytes()
    (start,) = struct.unpack_from("<I", windows, 0x3C)
    assert windows[start : start + 6] == b"PE\0\0\x64\x86"
    assert b"\0fmi2DoStep\0" in windows and b"\0fmi2CancelStep\0" in windows
    both = (folder / "binaries/darwin64/plate.dylib").read_bytes()
    assert struct.unpack_from(">II", both) == (0xCAFEBABE, 2)
    for place, processor in ((8, 0x01000007), (28, 0x0100000C)):
        kind, _, offset, size, _ = struct.unpack_from(">5I", both, place)
        assert (0xFEEDFACF, kind) == struct.unpack_from("<II", both, offset) and kind == processor
        assert b"_fmi2DoStep\0" in both[offset : offset + size]
    apple_silicon = (folder / "binaries/aarch64-darwin/plate.dylib").read_bytes()
    assert apple_silicon == both[offset : offset + size]


@pytest.mark.slow
def test_each_linux_binary_is_in_the_folder_of_its_processor(exported_folder):
    folder = exported_folder
    for platform, machine in (("linux64", 62), ("aarch64-linux", 183)):  # ELF's numbers
        library = (folder / "binaries" / platform / "plate.so").read_bytes()
        assert library[:4] == b"\x7fELF" and struct.unpack_from("<H", library, 18) == (machine,)


@pytest.mark.slow
def test_the_binary_for_arm_gives_the_same_under_emulation(exported_folder, tmp_path):
    folder = exported_folder
    qemu = require("qemu-aarch64", "qemu-user libc6-arm64-cross")
    (tmp_path / "main.c").write_text(IMPORTER)
    compiler = [sys.executable, "-m", "ziglang", "cc", "-target", "aarch64-linux-gnu.2.17"]
    library = folder / "binaries/aarch64-linux/plate.so"
    shutil.copy(library, tmp_path)
    words = ["-I", HEADERS, "main.c", library, "-o", "main"]
    subprocess.run([*compiler, *words], cwd=tmp_path, check=True)
    command = [qemu, "-L", "/usr/aarch64-linux-gnu", "-E", "LD_LIBRARY_PATH=.", "main"]
    assert_steps_alike(folder, command, cwd=tmp_path)


def test_a_load_that_is_not_linear_takes_no_ramp(make_unit, tmp_path):
    s = square(2)
    current = s.c()
    ranges, outputs = {"current": rb.Parameter(current, -9, 9)}, {"mean": s.v * s.dx}
    problem = rb.Problem(
        s.K * s.dx, current**2 * s.v * s.dx, s.zero, ranges, outputs, m=s.u * s.v * s.dx
    )
    own = make_unit(rb.reduce(problem, **QUICK), tmp_path / "joule.fmu", {})
    assert not fmpy.read_model_description(own).coSimulation.canInterpolateInputs
    with running(own, messages := []) as unit, pytest.raises(FMICallException):
        unit.setRealInputDerivatives([0], [1], [1.0])
    assert "must be held" in messages[0]


def test_a_steady_unit_follows_its_inputs(make_unit, small, tmp_path):
    path = tmp_path / "a steady één.fmu"
    own = make_unit(small, path, {"r": 7})
    variables = {v.name: v for v in fmpy.read_model_description(path).modelVariables}
    assert (variables["r"].min, variables["r"].max, variables["r"].start) == ("1.0", "50.0", "7.0")
    assert variables["left"].unit == variables["left_bound"].unit == "K m²"
    gcc(tmp_path, *STRICT, "-fsyntax-only", "-DMODEL_STANDALONE", next((own / "sources").iterdir()))
    ramp = np.array([(0, 0.5), (1, 2)], dtype=[("time", float), ("k", float)])
    table = fmpy.simulate_fmu(str(own), input=ramp, output_interval=0.25, output=list(variables))
    assert np.ptp(table["k"]) > 1
    rows = np.transpose([table[name] for name in list(variables)[2:]])
    assert_agrees(rows, small.solve({"k": table["k"], "r": 7.0}))
    with running(own, messages := []) as unit, pytest.raises(FMICallException):
        unit.reset()
        initialised(unit, stop=1.0).doStep(0.0, 1.000001)
    assert "past the stop time" in messages[0]


@pytest.mark.slow
def test_names_stay_text(odd, tmp_path):
    own = unpacked(odd, tmp_path / "odd.fmu", {})
    variables = fmpy.read_model_description(own).modelVariables
    plain = [name.replace("\n", " ") for name in ODD_NAMES]
    assert [v.name for v in variables[: len(plain)]] == [n + "_2" * (n == "time") for n in plain]
    assert [v.unit for v in variables[: len(plain)]] == plain
    table = fmpy.simulate_fmu(str(own), stop_time=1, output_interval=1)
    right = odd.solve(dict.fromkeys(ODD_NAMES, 1.0)).outputs.values()
    assert list(table[-1])[1 : 1 + len(plain)] == pytest.approx(list(right))
