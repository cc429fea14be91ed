"""`Model.impedance` against closed forms and the full problem's matrix exponential."""

import numpy as np
import pytest
from bars import AREA, BAR, GIVEN, OF_FACE, OF_POWER, load_bar
from hypothesis import given, settings
from hypothesis import strategies as st

import thermalblock_rb as rb
from thermalblock_rb.online.networks.foster import foster_tables

from exponential import Exponential
from exported import QUICK
from problems import heated_plate

COOLED = '{ convection = { coefficient = "h", ambient = "t_air" } }'
SOURCES = {"p": (50.0, 100.0), "flux": (0.0, 1e4)}


def full_steps(problem, times, low, source, top):
    """The states and the outputs after a jump, less those before it, for each unit of the jump."""
    t = np.array([0.0, 0.0, *times])
    values = low | {source: np.where(np.arange(len(t)) > 0, top, low[source])}
    states, outputs = Exponential(problem).run(t, values)
    jump = top - low[source]
    rises = {name: (own[2:] - own[0]) / jump for name, own in outputs.items() if len(own)}
    return (states[2:] - states[0]) / jump, rises


def assert_closed_forms(found):
    assert (found.output_names, found.source_names) == (list(OF_POWER), list(SOURCES))
    exact = np.array([[OF_POWER[name], OF_FACE[name] * AREA] for name in OF_POWER])
    assert np.all(abs(found.resistances - exact) <= found.resistance_bounds)
    return (found.resistance_bounds / exact).max()


def test_the_resistances_of_a_bar(bar, steady_bar):
    assert assert_closed_forms(steady_bar.impedance(GIVEN)) < 1e-6
    assert assert_closed_forms(bar.impedance(GIVEN)) < 1e-3
    assert assert_closed_forms(steady_bar.truncate(2).impedance(GIVEN)) > 1e-3


@pytest.mark.parametrize("source", SOURCES)
def test_the_curves_lie_within_their_bounds(bar, bar_problem, source):
    times = bar.impedance(GIVEN).times
    assert (times[0], times[-1]) == (0.05, 500)
    low = GIVEN | {"t_air": 300.0} | {name: ends[0] for name, ends in SOURCES.items()}
    states, exact = full_steps(bar_problem, times[::8], low, source, SOURCES[source][1])
    x = bar_problem.space.tabulate_dof_coordinates()[:, 0]
    exact["hottest"] = states[:, abs(x - 0.015) < 0.0051].max(axis=1)
    shares = []
    for size in (0, 2, 4, 7, bar.size):
        found = bar.truncate(size).impedance(GIVEN)
        s = found.source_names.index(source)
        errors = abs(found.curves[:, s, ::8] - [exact[name] for name in found.output_names])
        shares.append((errors / found.curve_bounds[:, s, ::8]).max())
    assert 0.01 < max(shares) <= 1
    assert found.curve_bounds[:, s].max() < 1e-3 * found.resistances[:, s].max()


def test_advection_and_an_initial_state_in_a_model_without_units():
    problem = heated_plate(wind=8.0, initial=lambda s: 3 + s.wall * s.x[1])
    model = rb.reduce(problem, max_size=8, **QUICK)
    held = {"k": 0.7, "c": 1.5, "h": 2.0}
    found = model.impedance(held | {"air": 3.0})
    assert (found.output_names, found.source_names, found.unit) == (["mean", "spot"], ["power"], "")
    notes = "\n".join(found.notes)
    assert "not known to be a watt: power" in notes and "have no unit: mean, spot" in notes
    low = held | {"air": 3.0, "wall": 1.0, "power": 2.0}
    _, exact = full_steps(problem, found.times[::10], low, "power", 3.0)
    errors = abs(found.curves[:, 0, ::10] - [exact["mean"], exact["spot"]])
    assert np.all(errors <= found.curve_bounds[:, 0, ::10])


def test_what_else_heats_the_body_changes_nothing(bar):
    alone = bar.impedance(GIVEN | {"t_air": 280.0, "flux": 0.0})
    assert alone.unit == "K/W"
    for others in ({"t_air": 320.0, "flux": 1e4}, {"flux": 1.0}):
        found = bar.impedance(GIVEN | others)
        assert np.array_equal(found.curves, alone.curves)
        assert np.array_equal(found.curve_bounds, alone.curve_bounds)


def test_what_is_not_kelvins_per_watt_is_named(bar):
    found = bar.impedance(GIVEN)
    assert found.unit == ""
    ends = ["impedance: t_air", "flux is 0.01 W", ": inflow, rise", "superpose exactly: hottest"]
    assert all(note.endswith(end) for note, end in zip(found.notes, ends, strict=True))


@pytest.mark.parametrize(
    ("changes", "watts"),
    [
        ({}, "flux is 0.01 W"),
        ({'"t_air" }': "0 }"}, "flux is 0.01 W"),
        ({'"t_air" }': "300 }", '"k"': "20", '"h"': "500"}, "flux is 0.01 W"),
        ({COOLED: "{ temperature = 20 }"}, "flux is 0.01 W"),
        ({COOLED: "{ temperature = 0 }"}, "be a watt: flux"),
        (
            {"[outputs]": "top = { temperature = 20 }\nbottom = { temperature = 30 }\n[outputs]"},
            "be a watt: flux",
        ),
    ],
)
def test_the_watts_are_measured_or_said_to_be_unknown(tmp_path, changes, watts):
    """With one output, which by itself confirms nothing."""
    text = BAR[: BAR.index("face =")]
    for old, new in changes.items():
        text = text.replace(old, new)
    for name, line in (("k", "k = [10, 40]"), ("h", "h = [200, 1000]"), ("t_air", "t_air = {")):
        if f'"{name}"' not in text:
            text = text.replace(line, "# " + line)
    model = rb.reduce(load_bar(tmp_path, text), training=rb.Sobol(16), validation=0)
    found = model.impedance({k: x for k, x in GIVEN.items() if k in model.parameters.names})
    assert next(note for note in found.notes if note.startswith("per unit")).endswith(watts)


def test_a_dead_end_is_not_taken_for_a_uniform_body(tmp_path):
    """The first snapshot is uniform in the first block, where the only output is."""
    text = BAR[: BAR.index("face =")].replace(COOLED, "{ temperature = 0 }")
    text = text.replace(', power = "p"', "").replace('flux = "flux"', "flux = 0")
    text = text.replace('1_0 = { conductivity = "k"', '1_0 = { source = "p", conductivity = "h"')
    text = text.replace('2_0 = { conductivity = "k"', '2_0 = { conductivity = "h"')
    text = text.replace("t_air = {", "# ").replace("flux = [", "# ")
    model = rb.reduce(load_bar(tmp_path, text), training=rb.Sobol(16), validation=0)
    assert model.impedance(GIVEN).notes[0].endswith("not known to be a watt: p")


@pytest.mark.slow
def test_a_stretched_bar(tmp_path):
    text = BAR.replace("[materials]", "length = [0.02, 0.06]\n[materials]")
    text += '[stretch]\nx = [[0, 0], [0.03, "length"]]\n'
    found = rb.reduce(load_bar(tmp_path, text)).impedance(GIVEN | {"length": 0.06, "flux": 0.0})
    exact = [2 * value - OF_POWER["far"] for value in OF_POWER.values()]
    assert found.unit == "K/W"
    assert np.all(abs(found.resistances[:, 0] - exact) <= found.resistance_bounds[:, 0])


def test_what_cannot_be_a_source_is_asked_for(bar, steady_bar, tmp_path):
    for model in (bar, steady_bar):
        with pytest.raises(rb.ParameterError, match=r"give k in \[10, 40\], h in"):
            model.impedance()
        with pytest.raises(rb.ParameterError, match="no source is left"):
            model.impedance(GIVEN | {"p": 60.0, "flux": 0.0})
        with pytest.raises(rb.ParameterError, match="one value"):
            model.impedance({"k": [10.0, 20.0], "h": 500.0})
    squared = rb.reduce(load_bar(tmp_path, BAR.replace('"p" }', '"p^2" }')))
    with pytest.raises(rb.ParameterError, match=r"give p in .* must act linearly"):
        squared.impedance(GIVEN)


def test_a_source_inside_an_interpolated_value_is_asked_for(tmp_path):
    """The interpolation's error is proved for the value. That of its slope can be far larger."""
    text = """
    mesh.box = { blocks = [1, 1], cells = [8, 1] }
    parameters = { p = [0, 1], q = [0, 1], w = [0.2, 0.8] }
    materials.all = { conductivity = 1, source = "(p * x^3 + 1000 * w) / (1 + 5 * w * x)" }
    boundaries = { left.temperature = 0, right.power = "q" }
    outputs.middle.mean = "all"
    """
    rb.reduce(load_bar(tmp_path, text), tol=1e-3).save(tmp_path / "m.npz")
    model = rb.load(tmp_path / "m.npz")
    with pytest.raises(rb.ParameterError, match=r"give p in \[0, 1\]: .* not for its slope"):
        model.impedance({"w": 0.2})
    found = model.impedance({"w": 0.2, "p": 1.0})
    assert abs(found.resistances - 0.5) <= found.resistance_bounds


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ('power = "p"', 'power = "2 * p"', "p is 2 W"),
        (
            '{ mean = "left" }',
            '{ mean = "left", unit = "°F" }',
            "their unit: heater, face, far, hottest",
        ),
    ],
)
def test_a_unit_alone_makes_no_kelvins_per_watt(tmp_path, old, new, note):
    text = BAR.replace("p = [50, 100]", 'p = { range = [50, 100], unit = "W" }').replace(old, new)
    model = rb.reduce(load_bar(tmp_path, text), training=rb.Sobol(16), validation=0)
    found = model.impedance(GIVEN | {"flux": 0.0})
    assert found.unit == ""
    assert any(own.endswith(note) for own in found.notes)


def test_foster_tables_say_how_well_they_fit(bar):
    found = bar.impedance(GIVEN)
    assert found.is_own[:3].tolist() == [[True, False], [True, True], [False, False]]
    errors = []
    for terms in (1, 3, 6):
        tables = found.foster(terms).values()
        for at, table in zip(np.ndindex(found.is_own.shape), tables, strict=True):
            fitted = (1 - np.exp(-found.times[:, None] / table.time_constants)) @ table.resistances
            assert abs(fitted - found.curves[at]).max() == pytest.approx(table.error)
            assert table.resistances.sum() == pytest.approx(found.resistances[at], rel=1e-12)
            assert len(table.resistances) == terms and table.time_constants.min() > 0
            assert table.resistances.min() > 0 or not found.is_own[at]
        errors.append((np.array([t.error for t in tables]) / found.resistances.ravel()).max())
    assert errors[2] < errors[1] < errors[0] and errors[2] < 0.01
    for terms in (0, 13, 2.5):
        with pytest.raises(rb.InputError, match="from 1 to 12 terms"):
            found.foster(terms)
    with pytest.raises(rb.InputError, match=r"unknown output 'heatr' \(did you mean 'heater'"):
        found.foster(pairs=[("heatr", "p")])


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([1e-9, 1.0, -1e6]))
def test_a_foster_network_is_found_again(seed, terms, scale):
    random = np.random.default_rng(seed)
    resistances = scale * random.uniform(0.2, 1, terms)
    taus = 1e-3 * np.cumprod(random.uniform(5, 15, terms))
    times = np.geomspace(1e-4, 1e3, 141)
    curve = -np.expm1(-times[:, None] / taus) @ resistances
    ends = np.array([resistances.sum()])
    (table,) = foster_tables(times, curve[None], ends, np.array([True]), terms)
    assert table.resistances == pytest.approx(resistances, rel=1e-3)
    assert table.time_constants == pytest.approx(taus, rel=1e-3)
