"""Case files up to the point where DOLFINx would start: values, messages and limits."""

import codecs
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from thermalblock_rb.errors import InputError
from thermalblock_rb.online.parameters.expression import FUNCTIONS, evaluate, parse
from thermalblock_rb.online.parameters.operations import OPERATIONS
from thermalblock_rb.thermal.case.boundaries.convection import Convection
from thermalblock_rb.thermal.case.boundaries.temperature import Temperature
from thermalblock_rb.thermal.case.entries import intervals
from thermalblock_rb.thermal.case.geometry.source import Box
from thermalblock_rb.thermal.case.reader import parse_case, read_case

from launch import ROOT

WALL = ROOT / "examples" / "wall" / "case.toml"
TEXT = WALL.read_text()
K = 'conductivity = "k_brick"'
FILE = 'file = "wall.msh"'


def content(case):
    return (
        case.mesh,
        case.ranges,
        case.scales,
        [(item.entry.name, *item[1:]) for item in case.materials + case.boundaries],
        {name: replace(output, entry=None) for name, output in case.outputs.items()},
    )


def test_the_wall_is_read():
    case = read_case(WALL)
    assert case.ranges == {"k_brick": (0.5, 2), "h_out": (5, 100), "t_out": (-20, 10)}
    assert case.scales == {"k_brick": "linear", "h_out": "log", "t_out": "linear"}
    assert [item.conductivity for item in case.materials] == [("k_brick",), (0.04,)]
    conditions = [condition for item in case.boundaries for condition in item.conditions]
    assert conditions == [Temperature(20.0), Convection("h_out", "t_out")]
    assert case.outputs["joint"].coordinates == (0.2, 0.05)


def test_a_box_takes_one_number_for_all_axes():
    case = parse_case("[mesh.box]\nblocks = [1, 2, 3]\ncells = 6", "box.toml")
    assert case.mesh == Box((1, 1, 1), (1, 2, 3), (6, 6, 6))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" = ", "\xa0=\xa0").encode(),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("[0.5, 2.0]", '["0.5", "2"]').encode(),
    ],
)
def test_files_as_editors_save_them(tmp_path, save):
    (tmp_path / "case.toml").write_bytes(save("# 20 °C\n" + TEXT))
    assert content(read_case(tmp_path / "case.toml")) == content(read_case(WALL))


def test_a_code_page_is_not_guessed(tmp_path):
    text = TEXT.replace("materials.insulation", 'materials."Dämmung"')
    (tmp_path / "case.toml").write_bytes(text.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 12.*save the file as UTF-8"):
        read_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[outputs]", "[output]", r"line 21, output: unknown key.*did you mean 'outputs'"),
        ("source", "Sorce", r"line 14, materials.insulation.Sorce:.*did you mean 'source'"),
        ("ambient", "ambiant", r"line 19, boundaries.outside.convection.ambiant.*'ambient'"),
        (', ambient = "t_out"', "", r"line 19.*ambient: this is missing"),
        (K, "", r"line 10, materials.brick.conductivity: this is missing"),
        (K, 'conductivity = "k_brik"', r"line 11.*'k_brik' \(did you mean 'k_brick'"),
        (K, "conductivity = k_brick", r"line 11.*in quotes"),
        (K, "conductivity = “k_brick”", r"line 11.*straight quotes"),
        (K, "conductivity = 0,5", r"line 11.*decimal point"),
        (K, "conductivity = .5", r"line 11.*both sides"),
        (K, "conductivity = true", r"expected a number"),
        (K, "conductivity = nan", r"expected a number"),
        (K, f"conductivity = {10**400}", r"expected a number"),
        (K, "conductivity = 0", r"must be positive, but is 0;"),
        (K, "conductivity = [1, -1]", r"must be positive, but is -1;"),
        (K, "conductivity = [1]", r"one for each axis"),
        (K, 'conductivity = "k_brick - 1"', r"is -0.5 at k_brick = 0.5; .*narrow the range"),
        (K, 'conductivity = "(k_brick^2 - 2)^2"', r"is 0 at k_brick = 1.41421"),
        (K, 'conductivity = "1 - 2*exp(-1e9*(k_brick - 0.7)^2)"', r"positive.*k_brick = 0.(7|699)"),
        (K, 'conductivity = "abs(1/(k_brick^2 - 2))"', r"not a finite number at k_brick = 1.41421"),
        (K, 'conductivity = "sqrt(t_out)"', r"not a finite number at t_out = -20"),
        (K, 'conductivity = "1/0"', r"not a finite number"),
        (K, "conductivity = \"__import__('os').getcwd()\"", r"line 11.*cannot read"),
        ('"h_out",', '"h_out - 6",', r"cannot be negative, but is -1 at h_out = 5"),
        ("temperature = 20", "temperature = 20\nflux = 1", r"line 16.*has temperature and flux"),
        ("temperature = 20", "", r"line 16.*exactly one of temperature, flux, convection"),
        ("[0.5, 2.0]", "[2.0, 0.5]", r"line 6.*write \[0.5, 2\]"),
        ("[0.5, 2.0]", "[0,5, 2]", r"line 6.*expected a range"),
        ("[0.5, 2.0]", "[0.5, inf]", r"line 6.*finite"),
        ("[5, 100]", "[0, 100]", r"line 7.*must be positive"),
        ('"log"', '"ln"', r'"linear" or "log"'),
        ("t_out = [", "t-out = [", r"line 8.*rename it"),
        ("degree = 1", "degree = 3", r"line 3, mesh.degree: expected 1 or 2"),
        ("degree = 1", "scale = 0", r"mesh.scale: expected a positive number"),
        ("degree = 1", 'facets = "f.xdmf"', r"\.xdmf file only"),
        (FILE, "", r"exactly one of file, box"),
        (FILE, r'file = "meshes\wall.msh"', r"line 2.*with /"),
        (FILE, "box = { blocks = [2, 3], cells = 8 }", r"cut cells.*\[8, 9\]"),
        (FILE, "box = { blocks = [2, 2], cells = 0 }", r"whole number"),
        (FILE, "box = { blocks = [200, 200], cells = 200 }", r"10,000 blocks"),
        ("materials.insulation", "materials.brick", r"line 12.*once"),
        ("materials.insulation", "materials.rock wool", r"line 12.*in quotes"),
        ("[materials.brick]", "[[materials.brick]]", r"line 10.*expected a table"),
        ("joint =", "t_out =", r"line 23.*two columns 't_out'"),
        ("joint =", "loss_bound =", r"line 23.*two columns 'loss_bound'"),
        ("joint =", "error =", r"line 23.*two columns 'error_bound'"),
        ("[0.2, 0.05]", "[0.2]", r"outputs.joint.point: expected \[x, y\]"),
        ("source = 0", "source = " + "[" * 9 + "]" * 9, r"nested 8 deep"),
        ("source = 0", "source = " + "[\n" * 5000, r"nested 8 deep"),
        ("source = 0", "a" + ".a" * 5000 + " = 1", r"line 14: a line may have 4000"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_names_its_place_and_mend(old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=message) as caught:
        parse_case(TEXT.replace(old, new), "wall.toml")
    assert str(caught.value).startswith("wall.toml")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", r"\[mesh\] table"),
        (b"#\n" * 600_000, "1,000,000 bytes"),
        (b"$MeshFormat\n4.1 0 8\n", "is a mesh"),
        (bytes(range(256)), "line 1"),
        (None, "cannot read"),
    ],
    ids=["empty", "huge", "mesh", "binary", "absent"],
)
def test_what_is_no_case_file(tmp_path, data, message):
    if data is not None:
        (tmp_path / "case.toml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    "text", ["a*a - a + 0.2501", "1e-30 + b^2", "1/(1/(a + 1) + 2/(b + 3))", "1 + sqrt(a - a*a)"]
)
def test_positive_values_pass_although_plain_intervals_doubt_them(text):
    ranges = {"a": (0.0, 1.0), "b": (-2.0, 1.0)}
    assert intervals.find_undefined(parse(text, ranges), ranges) is None
    assert intervals.find_not_positive(parse(text, ranges), ranges) is None


def test_a_value_may_touch_zero_without_being_negative():
    ranges = {"a": (0.0, 1.0)}
    assert intervals.find_negative(parse("a*(1 - a)", ranges), ranges) is None
    assert intervals.find_negative(parse("a*(0.999 - a)", ranges), ranges).at == {"a": 1}


@pytest.mark.parametrize("name", [*FUNCTIONS, "+", "-", "*", "/"])
def test_enclosures_hold_every_sample(name):
    rng = np.random.default_rng(4)
    ends = np.sort(rng.normal(size=(2, 2, 300)) * rng.choice([0.4, 4], size=300), axis=1)
    box = {"a": tuple(ends[0]), "b": tuple(ends[1])}
    seconds = ["b", 2.0, 3.0, -2.0, 0.5] if OPERATIONS[name].arity == 2 else [None]
    samples = {key: rng.uniform(*box[key], size=(50, 300)) for key in box}
    for second in seconds:
        expression = (name, "a") if second is None else (name, "a", second)
        with np.errstate(all="ignore"):
            low, high = intervals.enclose(expression, box)
        values = evaluate(expression, samples)
        assert np.isfinite(low + 0 * np.nan_to_num(high)).any()
        assert not ((values < low) | (values > high)).any()


def test_random_edits_are_read_or_refused():
    rng = np.random.default_rng(0)
    values = ["[]", "{}", "[[1], 2]", '""', "-1", "1979-05-27", "{ a = 1 }", '["a", "b"]', "1e308"]
    lines, refused = TEXT.splitlines(), 0
    for _ in range(400):
        edited = list(lines)
        for row in rng.integers(len(lines), size=2):
            key = lines[row].split("=")[0].split("#")[0].strip("[] ")
            edited[row] = rng.choice(["", f"{key} = {rng.choice(values)}", rng.choice(lines)])
        try:
            parse_case("\n".join(edited), "wall.toml")
        except InputError as error:
            assert str(error).startswith("wall.toml")
            refused += 1
    assert 200 < refused < 400


def test_checking_a_case_needs_no_fenics():
    script = (
        "import sys\n"
        "from thermalblock_rb.thermal.case import layout, reader\n"
        "from thermalblock_rb.meshes import survey\n"
        "reader.read_case(sys.argv[1])\n"
        "print({'dolfinx', 'mpi4py', 'petsc4py', 'ufl', 'basix'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, WALL], capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr
