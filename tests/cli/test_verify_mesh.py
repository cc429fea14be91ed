"""`verify --mesh` at the user's own point, and in the user's own history."""

import json

import numpy as np
import pytest

from thermalblock_rb.cli.main import main

from launch import ROOT, cli, succeeded

T3 = ROOT / "examples" / "nafems_t3"
T3_EXACT = 36.6031  # after 32 s
ROD = """
mesh.box = { blocks = [1, 1], cells = 4 }
parameters = { k = [1, 4], q = [0, 2] }
materials.all = { conductivity = "k", source = "q" }
boundaries.left.temperature = 0
outputs.mean.mean = "all"
outputs.probe.point = [0.375, 0.5]
"""


def built(folder, text, *options):
    (folder / "case.toml").write_text(text)
    path = str(folder / "model.npz")
    assert main(["build", str(folder / "case.toml"), "-o", path, *options]) == 0
    return path


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    """u = q (x - x^2 / 2) / k, which quadratic elements hold exactly."""
    return built(tmp_path_factory.mktemp("rod"), ROD)


@pytest.fixture(scope="module")
def bar(tmp_path_factory):
    """NAFEMS T3 on 20 linear cells."""
    text = (T3 / "case.toml").read_text().replace("[100, 1]", "[20, 1]")
    return built(tmp_path_factory.mktemp("bar"), text.replace("degree = 2", ""))


def printed(capsys, *words):
    capsys.readouterr()
    assert main(["verify", *map(str, words)]) == 0
    return capsys.readouterr().out


def test_the_users_own_point(rod, capsys):
    found = json.loads(printed(capsys, rod, "k=2", "--mesh", "q=1.5", "--json"))
    assert found["points"] == [{"k": 2, "q": 1.5}] and found["origins"] == ["given"]
    assert found["enclosures"] == found["estimates_in_time"] == {} and found["history"] is None
    for name, exact in {"mean": 0.25, "probe": 0.75 * (0.375 - 0.375**2 / 2)}.items():
        own = found["estimates"][name]
        assert own["value"] + own["change"] == pytest.approx(exact) and own["change"] > 1e-3
    assert "1  given  k=2 q=1.5" in printed(capsys, rod, "--mesh", "k=2", "q=1.5")


def test_each_figure_names_its_point(rod, capsys):
    points = json.loads(printed(capsys, rod, "--mesh", "--samples", 4, "--json"))["points"]
    worst = max(points, key=lambda point: point["q"] / point["k"])
    number = str(points.index(worst) + 1)
    rows = [line.split() for line in printed(capsys, rod, "--mesh", "--samples", 4).splitlines()]
    assert [row[1] for row in rows[1:5]] == ["reference", "random", "random", "random"]
    assert [row[2:] for row in rows if row[:1] == [number]] == [
        [f"k={worst['k']:.6g}", f"q={worst['q']:.6g}"]
    ]
    assert [row[1] for row in rows if row[:1] in (["mean"], ["probe"])] == [number, number]


@pytest.mark.parametrize("values", [["k=2"], ["k=2", "p=1"], ["k=9", "q=1"], ["k=a"], ["k"]])
def test_mistakes_in_values_are_those_of_solve(rod, capsys, values):
    assert main(["solve", rod, *values]) == 2
    message = capsys.readouterr().err
    assert main(["verify", rod, "--mesh", *values]) == 2
    assert capsys.readouterr().err == message


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("k=2 q=1", "values such as 'k=2' go with --mesh"),
        ("--json", "--json goes with --mesh"),
        ("--table h.csv", "--table goes with --mesh"),
        ("--mesh k=2 q=1 --samples 2", "give one of them"),
        ("--mesh --table h.csv", "is a steady model"),
        ("--mesh --date-order dmy", "--date-order goes with --table"),
        ("--mesh --samples 0", "samples must be"),
    ],
)
def test_options_that_do_not_go_together(rod, capsys, words, message):
    assert main(["verify", rod, *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_nafems_t3_on_a_coarse_mesh(bar, capsys):
    found = json.loads(printed(capsys, bar, "--mesh", "--table", T3 / "history.csv", "--json"))
    own = found["estimates_in_time"]["target"]
    assert own["change"] == pytest.approx(t3(own["time"]) - own["value"], rel=0.05)
    assert t3(32.0) == pytest.approx(T3_EXACT, abs=1e-4)
    assert own["finer_bound"] < 0.1 * abs(own["change"]) and found["points"] == []


def t3(time):
    """At x = 0.08, by the sine series of what is left beside the straight line."""
    rate = np.pi / 40
    n = np.arange(1, 2000)
    decay = 35 / (7200 * 440.5) * (n * np.pi / 0.1) ** 2
    lag = decay * (np.cos(rate * time) - np.exp(-decay * time)) + rate * np.sin(rate * time)
    modes = 2 * (-1.0) ** n / (n * np.pi) * rate * lag / (decay**2 + rate**2)
    return 100 * (0.8 * np.sin(rate * time) + modes @ np.sin(0.8 * n * np.pi))


def test_a_loggers_table_keeps_its_times(bar, capsys, tmp_path):
    (tmp_path / "log.csv").write_text("time;T\n1700000000;0\n1700000010;50,5\n")
    options = ["--table", tmp_path / "log.csv", "--column", "hot_end=T"]
    text = printed(capsys, bar, "--mesh", *options)
    assert "the given history, at 1 of its 2 rows" in text and "target  1700000010  " in text
    assert "It is an estimate, and no bound" in text


def test_a_history_on_two_ranks(bar, capsys):
    words = [bar, "--mesh", "--table", T3 / "history.csv", "--json"]
    alone = json.loads(printed(capsys, *words))["estimates_in_time"]["target"]
    shared = json.loads(succeeded(cli("verify", *words, ranks=2)))["estimates_in_time"]["target"]
    gap = alone["finer_bound"] + shared["finer_bound"]
    assert shared["change"] == pytest.approx(alone["change"], abs=gap)
