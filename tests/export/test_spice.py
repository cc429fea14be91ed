"""Exported subcircuits, run by ngspice, against `simulate`."""

import subprocess

import numpy as np
import pytest

import thermalblock_rb as rb

from exported import ODD_NAMES, QUICK, require
from problems import heated_plate

FIXED = {"k": 0.7, "c": 1.5, "h": 2.0}
TIMES = np.array([0, 0.05, 0.06, 0.3, 0.5, 2.0])


def ngspice(model, folder, given, series):
    """The simulator's own times, and the outputs at them."""
    model.export(folder / "part.cir", given)
    inputs, outputs = [f"i{k}" for k in range(len(series))], range(len(model.output_names))
    lines = ["test", ".include part.cir", ".options reltol=1e-7 method=gear"]
    lines += [".options rseries=1e-3"]  # in each inductor, as LTspice has it
    for node, values in zip(inputs, series.values(), strict=True):
        lines += [f"V{node} {node} 0 PWL({' '.join(map(str, np.c_[TIMES, values].ravel()))})"]
    lines += [" ".join(["X1", *inputs, *(f"o{k}" for k in outputs), "part"]), "R1 o0 0 50"]
    lines += [".control", "set wr_singlescale", "set numdgt=15", "tran 1e-4 2"]
    lines += ["wrdata out.txt " + " ".join(f"o{k}" for k in outputs), "quit", ".endc", ".end"]
    (folder / "main.cir").write_text("\n".join(lines) + "\n")
    command = [require("ngspice"), "-b", "-n", "main.cir"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and not {"error", "warning"} & set(
        (done.stdout + done.stderr).lower().replace(":", " ").split()
    ), done.stdout + done.stderr
    table = np.loadtxt(folder / "out.txt")
    return table[:, 0], table[:, 1:].T


def assert_follows(model, folder, given, series):
    t, found = ngspice(model, folder, given, series)
    run = model.simulate(t, given | {k: np.interp(t, TIMES, v) for k, v in series.items()})
    settled = abs(t[:, None] - TIMES).min(axis=1) > 2e-3  # a flow may jump at a bend
    assert settled.sum() > 1000
    for own, (name, right) in zip(found, run.outputs.items(), strict=True):
        assert abs(own - right)[settled].max() <= 1e-4 * abs(right[settled]).max(), name


def test_ramps_of_a_load_and_of_a_wall(plate, tmp_path):
    series = {"wall": [1, 1, 4, 4, -2, -2], "air": [3, 0, 0, 5, 5, 5]}
    assert_follows(plate, tmp_path, FIXED | {"power": 4.0}, series)
    assert "carries no bound" in (tmp_path / "part.cir").read_text()


def test_a_body_at_rest_gives_no_flow_through_a_warm_wall(plate, tmp_path):
    """The flow holds the wall's rate, and an inductor's resistance would add its value."""
    given = FIXED | {"power": 0.0, "air": 5.0}
    flow = plate.output_names.index("wall")
    rate = plate.linear_system(given).rate[flow, 0]
    assert abs(rate) > 0.01
    _, found = ngspice(plate, tmp_path, given, {"wall": [5] * len(TIMES)})
    at_rest = plate.solve(given | {"wall": 5.0}).outputs["wall"]
    assert abs(found[flow] - at_rest).max() < 1e-6 * abs(rate)
    lines = (tmp_path / "part.cir").read_text().splitlines()
    assert {line[0] for line in lines} == set("*.RCEGHIV")


@pytest.mark.slow
def test_complex_modes_from_an_initial_state(tmp_path):
    problem = heated_plate(wind=8.0, initial=lambda s: 3 + s.wall * s.x[1])
    model, series = rb.reduce(problem, tol=1e-2, **QUICK), {"air": [3, 0, 0, 5, 5, 5]}
    given = FIXED | {"power": 4.0, "wall": 2.0}
    a = model.linear_system(given).a
    assert np.count_nonzero(a) > len(a)
    assert_follows(model, tmp_path, given, series)
    assert_follows(model, tmp_path, given | {"air": 1.0}, {})
    with pytest.raises(rb.ParameterError, match="'wall' sets the initial state"):
        model.export(tmp_path / "m.cir", FIXED | {"power": 4.0})


def test_names_stay_apart(odd, tmp_path):
    random = np.random.default_rng(0)
    assert_follows(odd, tmp_path, {}, {name: 2 * random.random(6) for name in ODD_NAMES})
    assert '"温度" in "温度"' in (tmp_path / "part.cir").read_text("utf-8")


@pytest.mark.parametrize(
    ("unit", "written"),
    [("°C", "°C"), ("µW/m²", "µW/m²"), ("K\u2028R1\x85\r\ud800", r"K\u2028R1\u0085\r\ud800")],
)
def test_a_unit_is_readable_and_stays_in_its_comment(plate, tmp_path, monkeypatch, unit, written):
    monkeypatch.setitem(plate.units.outputs, "mean", unit)
    ngspice(plate, tmp_path, FIXED | {"power": 1.0, "air": 0.0, "wall": 0.0}, {})
    lines = (tmp_path / "part.cir").read_text("utf-8").splitlines()
    assert f'*   out_mean: "mean" in "{written}"' in lines


def test_what_has_no_circuit(small, plate, tmp_path):
    with pytest.raises(rb.InputError, match="needs a transient model"):
        small.export(tmp_path / "m.cir", {"k": 1, "r": 2})
    with pytest.raises(rb.ParameterError, match="'c' cannot be an input"):
        plate.export(tmp_path / "m.cir", {"k": 1})
    assert not list(tmp_path.iterdir())
