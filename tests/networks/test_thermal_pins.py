"""Subcircuits with thermal pins, wired to other networks in ngspice."""

import re
import subprocess
import warnings

import numpy as np
import pytest
from bars import AREA, BAR, GIVEN, HELD_END, LENGTH, OF_FACE, OF_POWER, TIME, H, K, load_bar
from dolfinx import fem
from scipy.integrate import cumulative_trapezoid, solve_ivp

import thermalblock_rb as rb

from damage import STORED
from exponential import Exponential
from exported import QUICK, require
from launch import ROOT, cli, mpirun, succeeded
from problems import heated_plate
from truth import constants_at

CAPACITY = 2000 * 500 * LENGTH * AREA  # J/K


def export(model, folder, given):
    """Returns the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.export(folder / "part.cir", given, thermal_pins=True)
    return [str(warning.message) for warning in caught]


def ngspice(folder, circuit, analysis, wanted):
    """Each pin is on a node of its own name. Returns the times, and then each of `wanted`."""
    pins = re.search(r"^\.subckt part (.*)", (folder / "part.cir").read_text("utf-8"), re.M)[1]
    lines = ["test", ".include part.cir", f"X1 {pins} part", *circuit]
    lines += [".options reltol=1e-7 method=gear", ".control", "set wr_singlescale", "set numdgt=15"]
    lines += [analysis, f"wrdata out.txt {wanted}", "quit", ".endc", ".end"]
    (folder / "main.cir").write_text("\n".join(lines) + "\n")
    command = [require("ngspice"), "-b", "-n", "main.cir"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    printed = done.stdout + done.stderr
    assert done.returncode == 0 and not re.search("error|warning", printed, re.I), printed
    return np.loadtxt(folder / "out.txt").T


@pytest.mark.parametrize("kind", ["bar", "steady_bar"])
def test_a_resistor_on_the_ambient_adds_to_every_resistance(kind, request, tmp_path):
    left_out, scaled = export(request.getfixturevalue(kind), tmp_path, GIVEN)
    assert left_out.endswith("'hottest', 'rise'") and scaled.endswith("'flux' is 0.01 W")
    circuit = ["Ip 0 heat_p 60", "If 0 heat_flux 7", "Rs temp_t_air room 0.25", "Vr room 0 290"]
    wanted = "v(heat_p) v(heat_flux) v(out_far) i(Vr) v(out_inflow)"
    _, *temperatures, leaving, inflow = ngspice(tmp_path, circuit, "op", wanted)
    exact = [290 + 67 * 0.25 + 60 * OF_POWER[k] + 7 * OF_FACE[k] for k in ("heater", "face", "far")]
    assert temperatures == pytest.approx(exact, abs=1e-6)
    assert (leaving, inflow) == pytest.approx((67, -67), rel=1e-9)


def test_a_source_pin_can_be_held_at_a_temperature(bar, tmp_path):
    export(bar, tmp_path, GIVEN | {"p": 50.0, "t_air": 300.0})
    _, taken = ngspice(tmp_path, ["Vf heat_flux 0 350"], "op", "i(Vf)")
    assert -taken == pytest.approx((50 - 50 * OF_POWER["face"]) / OF_FACE["face"], rel=1e-7)


def test_a_loss_that_rises_with_temperature_follows_the_full_problem(bar, bar_problem, tmp_path):
    """The truth is the unreduced problem, with a heat sink's R and C, stepped by SciPy."""
    export(bar, tmp_path, GIVEN | {"flux": 0.0})
    circuit = ["Von on 0 PWL(0 0 1 1)", "Bp 0 heat_p I = 60 * v(on) * pwr(v(heat_p) / 300, 2.3)"]
    circuit += ["Rs temp_t_air room 0.1", "Cs temp_t_air 0 150", "Vr room 0 300"]
    t, *found = ngspice(tmp_path, circuit, "tran 0.1 600", "v(heat_p) v(temp_t_air)")

    full = Exponential(bar_problem)
    point = GIVEN | {"flux": 0.0, "p": 50.0, "t_air": 300.0}

    def load(**changes):
        return full.data(bar_problem.parameters.points(point | changes))[0]

    heater, air = load(p=51.0) - load(), load(t_air=301.0) - load()
    with constants_at(bar_problem, bar_problem.parameters.points(point)):
        a, m = (fem.assemble_matrix(form).to_dense() for form in (full.a, full.m))

    def rates(time, state):
        u, sink = state[:-1], state[-1]
        power = 60 * min(time, 1) * (heater @ u / 300) ** 2.3
        stored = air @ u - H * AREA * sink - (sink - 300) / 0.1
        return np.append(np.linalg.solve(m, power * heater + sink * air - a @ u), stored / 150)

    run = solve_ivp(rates, (0, 600), np.full(len(a) + 1, 300.0), "LSODA", t, rtol=1e-9, atol=1e-9)
    assert found[0][-1] > 300 + 1.2 * 60 * (OF_POWER["heater"] + 0.1), "the feedback matters"
    assert abs(found - np.array([heater @ run.y[:-1], run.y[-1]])).max() < 1e-3


def test_heat_is_conserved_between_a_wall_and_the_air(held_bar, tmp_path):
    """All that enters has left or is stored, once the body has come to rest 20 K warmer."""
    export(held_bar, tmp_path, GIVEN)
    circuit = ["Ip 0 heat_p PWL(0 0 1 80 20 80 21 0)", "Vroom room 0 PWL(0 290 5 290 15 310)"]
    circuit += ["Rw temp_t_wall w 0.05", "Vw w room 0", "Va temp_t_air room 0"]
    wanted = "i(Vw) i(Va) v(out_wall) v(out_inflow)"
    t, wall, air, *inflows = ngspice(tmp_path, circuit, "tran 0.05 400", wanted)
    assert abs(np.add([wall, air], inflows)).max() < 1e-6
    left = cumulative_trapezoid(wall + air, t)[-1]
    assert left == pytest.approx(80 * 20 - CAPACITY * 20, rel=1e-4)


def test_the_network_is_reciprocal_and_passive(held_bar, tmp_path):
    """From the admittances that ngspice measures at one frequency, in a model that is too small."""
    export(held_bar.truncate(4), tmp_path, GIVEN)
    pins = ["temp_t_air", "heat_p", "temp_t_wall"]
    admittances = []
    for driven in pins:
        circuit = [f"V{k} {pin} 0 0 AC {int(pin == driven)}" for k, pin in enumerate(pins)]
        _, *parts = ngspice(tmp_path, circuit, "ac lin 1 0.02 0.02", "i(V0) i(V1) i(V2)")
        admittances.append(-np.reshape(parts, (3, 2)) @ [1, 1j])
    y = np.array(admittances)
    assert abs(y - y.T).max() < 1e-9 * abs(y).max()
    assert np.linalg.eigvalsh(y.real).min() > 0 and np.linalg.eigvalsh(y.imag).min() > 0


@pytest.mark.parametrize(("initial", "start"), [("310", 310), ('"t_air"', 290)])
def test_the_initial_state(tmp_path, initial, start):
    problem = load_bar(tmp_path, f"{BAR}{TIME}initial = {initial}\n")
    model = rb.reduce(problem, training=rb.Sobol(2), validation=0)
    said = export(model, tmp_path, GIVEN | {"flux": 0.0})
    assert ("starts from the operating point" in said[-1]) == (start == 290)
    t, found = ngspice(tmp_path, ["Va temp_t_air 0 290"], "tran 0.1 50", "v(heat_p)")
    # The same run with p = 50, less what that power adds.
    runs = [model.simulate(t, GIVEN | {"flux": 0, "t_air": 290, "p": p}) for p in (50, 100)]
    assert found[0] == pytest.approx(start)
    assert found == pytest.approx(
        2 * runs[0].outputs["heater"] - runs[1].outputs["heater"], abs=1e-3
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('ambient = "t_air"', 'ambient = "t_air + 5"', "'t_air': a pin's temperature must be"),
        ('temperature = "t_wall"', "temperature = 0, flux = 0", "'t_air': the model cannot hold"),
        ('power = "p"', 'source = "p * (x - 0.005)"', "'p': its heat sums to nothing"),
        ('power = "p"', 'power = "p + t_air"', "give t_air in .* a heat and a temperature"),
    ],
)
def test_what_is_no_heat_and_no_temperature_is_refused(tmp_path, old, new, words):
    text = HELD_END.replace(old, new).replace(", flux = 0", "")
    if '"t_wall"' not in text:
        text = text.replace("t_wall = [280, 320]", "")
    model = rb.reduce(load_bar(tmp_path, text), training=rb.Sobol(16), validation=0)
    with pytest.raises(rb.ParameterError, match=words):
        export(model, tmp_path, GIVEN)
    assert not (tmp_path / "part.cir").exists()


@pytest.mark.slow
def test_an_interpolated_source_is_scaled_to_watts(tmp_path):
    problem = load_bar(tmp_path, BAR.replace('power = "p"', 'source = "p * 1e4 * exp(-k * x)"'))
    model = rb.reduce(problem, tol=1e-2, training=rb.Sobol(8), validation=0)
    _, scaled = export(model, tmp_path, GIVEN | {"flux": 0.0})
    assert float(scaled.split()[-2]) == pytest.approx((1 - np.exp(-0.2)) / 0.2, rel=1e-4)
    _, leaving = ngspice(tmp_path, ["Ip 0 heat_p 60", "Va temp_t_air 0 300"], "op", "i(Va)")
    assert leaving == pytest.approx(60, rel=1e-9)


def test_a_problem_from_python_says_by_its_units_what_is_what(tmp_path, monkeypatch):
    plate = rb.reduce(heated_plate(), tol=1e-2, **QUICK)
    given = {"k": 0.7, "c": 1.5, "h": 2.0}
    with pytest.raises(rb.ParameterError, match="'power', 'wall', 'air': the model does not say"):
        export(plate, tmp_path, given)
    plate.units.parameters.update(power="W", wall="°C", air="°C")
    left_out, scaled = export(plate, tmp_path, given)
    assert left_out.endswith("'work'") and scaled.endswith("'power' is 0.25 W")
    circuit = ["Ip 0 heat_power 1", "Vw temp_wall 0 2", "Va temp_air 0 -1"]
    _, wall, air, mean = ngspice(tmp_path, circuit, "op", "i(Vw) i(Va) v(out_mean)")
    right = plate.solve(given | {"power": 4.0, "wall": 2.0, "air": -1.0}).outputs
    assert (-wall, -air, mean) == pytest.approx([right[k] for k in ("wall", "air", "mean")])
    assert wall + air == pytest.approx(1.0, rel=1e-9)


def test_what_has_no_thermal_pins(bar, tmp_path):
    with pytest.raises(rb.InputError, match=r"must end in \.cir"):
        bar.export(tmp_path / "m.c", GIVEN, thermal_pins=True)
    with pytest.raises(rb.ParameterError, match="give h in"):
        export(bar, tmp_path, {"k": K})
    with pytest.raises(rb.ParameterError, match="no pin is left"):
        export(bar, tmp_path, GIVEN | {"p": 50.0, "flux": 0.0, "t_air": 300.0})
    advected = next(m for m in map(rb.load, STORED) if not m.reduced.steady.primal.symmetric)
    with pytest.raises(rb.InputError, match="need a symmetric problem"):
        export(advected, tmp_path, {})
    assert not list(tmp_path.iterdir())


def test_a_plain_subcircuit_leaves_out_maxima_and_formulas(bar, tmp_path):
    with pytest.warns(UserWarning, match="'hottest', 'rise'"):
        bar.export(tmp_path / "part.cir", GIVEN | {"flux": 0.0, "t_air": 300.0})
    _, heater = ngspice(tmp_path, ["Vp in_p 0 60"], "op", "v(out_heater)")
    assert heater == pytest.approx(300 + 60 * OF_POWER["heater"])


@pytest.mark.slow
def test_the_example_agrees_with_python(tmp_path):
    require("ngspice")
    succeeded(cli("build", ROOT / "examples/module/case.toml", "-o", tmp_path / "module.npz"))
    script = ROOT / "examples/thermal_pins/loop.py"
    printed = succeeded(mpirun(None, script, "module.npz", cwd=tmp_path))
    found = np.array(re.findall(r"up to +(\S+) C, and within (\S+) K", printed), dtype=float)
    assert found.shape == (3, 2) and found[0, 0] > 90 and found[:, 1].max() < 0.01
