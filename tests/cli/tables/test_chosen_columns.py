"""No unit in the heading of a column from --column is dropped in silence."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from thermalblock_rb.tables.headings.searching import search_unit

OTHERS = {"time": "power=0", "power": "t_air=20", "t_air": "power=0"}


@pytest.fixture(params=["by heading", "by number"])
def choose(request, ask_lump):
    """Reads `name` from a column with this heading, whose last cell is `value`."""

    def run(name, heading, value):
        choice = f"{name}={heading if request.param == 'by heading' else 1}"
        if name == "time":
            command, text = "simulate", f"{heading};t_air\n0;20\n{value};20\n"
        else:
            command, text = "solve", f"{heading};design\n{value};a\n"
        return ask_lump(command, text, "current=0", OTHERS[name], "--column", choice)

    return run


SECONDS = {
    60: "time/min|time / min|t/min|time_min|time in min|time min|Zeit in min|Zeit/min|minutes"
    "|Zeit in Minuten|Zeit [Min.]|min since start",
    3600: "hours|time h|t/h|Runtime(hrs)|Stunden|Time (in hours)",
    0.001: "ms|millis|timeMs|timems|Time (ms) elapsed|uptimeMillis|time-ms|Time (UTC) ms|ms of day",
}


@pytest.mark.parametrize(
    ("heading", "seconds"), [(h, s) for s, text in SECONDS.items() for h in text.split("|")]
)
def test_a_unit_of_time_is_converted_with_a_note(choose, heading, seconds):
    answer = choose("time", heading, 2)
    assert answer.numbers("time") == [0, 2 * seconds]
    (message,) = answer.messages.splitlines()
    assert message.endswith(f"to s: the run lasts {2 * seconds} s")


MILLIWATTS = (
    "Power (mW) avg|Power [mW] CH1|Power(mW)_1|Power_mW_avg|P_mW_CH1|mW|powermW|PmW|CH1[mW]"
    "|Power (mW, RMS)|Power (CPU) mW|Load mW (CH1)|Rail W [mW]|loadMilliwatts"
)
FAHRENHEIT = "Ambient (°F) avg|Ambient°F|Ambient deg F 2|Temp F|tempF|T(F)|Air_F_avg|t_air F|℉"


@pytest.mark.parametrize(
    ("name", "heading", "cell"),
    [
        *(("power", heading, 25_000) for heading in MILLIWATTS.split("|")),
        *(("t_air", heading, 77) for heading in FAHRENHEIT.split("|")),
    ],
)
def test_a_unit_is_found_anywhere_in_the_heading(choose, name, heading, cell):
    answer = choose(name, heading, cell)
    assert answer.numbers(name) == [25]
    (message,) = answer.messages.splitlines()
    assert "is converted from" in message


@pytest.mark.parametrize(
    ("name", "heading", "words"),
    [
        ("time", "Zeit", "is read in s, as it states no known unit: the run lasts 25 s"),
        ("time", "Time of day", "is read in s, as it states no known unit"),
        ("time", "h since start", "is read in s: if 'h' is its unit"),
        ("time", "time 10 ms", "is read in s: if 'ms' is its unit"),
        ("power", "CH1", "is read in W, as it states no known unit"),
        ("power", "Power (dBm) avg", "is read in W, as it states no known unit"),
        ("power", "I(V1)", "is read in W, as it states no known unit"),
        ("power", "PeakW", "is read in W: if 'kW' is its unit"),
        ("power", "P_mW [W]", "is read in W: if 'mW' is its unit"),
        ("t_air", "Temp of case", "is read in °C, as it states no known unit"),
        ("t_air", "Probe F", "is read in °C: if 'F' is its unit"),
        ("t_air", "TC_K_inlet", "is read in °C: if 'K' is its unit"),
    ],
)
def test_without_a_sure_unit_the_one_that_is_taken_is_named(choose, name, heading, words):
    answer = choose(name, heading, 25)
    assert answer.numbers(name)[-1] == 25 and words in answer.messages


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("Power (V) avg", "measure different things"),
        ("Power_mV_avg", "measure different things"),
        ("mA", "measure different things"),
        ("Flux mW/cm2", "measure different things"),
        ("Flux W m-2", "measure different things"),
        ("P_mw_CH1", "leaves its prefix open"),
        ("P [mW] (W)", "has the units 'mW' and 'W'"),
        ("P [10 mW] avg", "is not a unit that is known"),
        ("P [W peak]", "is not a unit that is known"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(choose, heading, words):
    answer = choose("power", heading, 25)
    assert answer.status == 2 and words in answer.messages


@pytest.mark.parametrize(
    ("heading", "target", "unit"),
    [
        ("StromA", "A", "A"),
        ("currentmA", "A", "mA"),
        ("Phase A mA", "A", "mA"),
        ("Channel A", "A", ""),
        ("ADC", "A", ""),
        ("d/mm", "m", "mm"),
        ("gap in mm", "m", "mm"),
        ("gap_in", "m", ""),
        ("pressurekPa", "Pa", "kPa"),
        ("HTC kW/(m2 K) top", "W/m2K", "kW/(m2 K)"),
        ("Current (mA) avg", None, "mA"),
        ("I_mA_CH1", None, "mA"),
    ],
)
def test_headings_of_other_quantities(heading, target, unit):
    assert search_unit(heading, "x1", target).unit == unit


WORDS = st.lists(
    st.sampled_from(["CH1", "avg", "Rail", "A", "in", "min", "2", "(CPU)"]), max_size=3
)


@given(WORDS, st.sampled_from(["mW", "(mW)", "[mW]"]), WORDS, st.sampled_from(" _"))
def test_no_neighbour_hides_a_unit(before, unit, after, gap):
    assert search_unit(gap.join([*before, unit, *after]), "power", "W").unit == "mW"


@pytest.mark.parametrize(("heading", "is_noted"), [("elapsed", True), ("Time", False)])
def test_times_found_under_another_name_are_noted(ask_lump, heading, is_noted):
    answer = ask_lump("simulate", f"{heading},power\n5,0\n9,1\n", "t_air=20", "current=0")
    assert ("the run lasts 4 s" in answer.messages) == is_noted


def test_a_row_of_units_needs_no_note(ask_lump):
    answer = ask_lump("solve", "Probe F\n°C\n25\n", "power=0", "current=0", "--column=t_air=1")
    assert (answer.numbers("t_air"), answer.messages) == ([25], "")


@pytest.mark.parametrize("unit", ["mW rms", "mWrms", "mW, RMS", "mW DC"])
def test_how_a_value_was_measured_leaves_its_unit_alone(ask_lump, unit):
    answer = ask_lump("solve", f"power [{unit}];t_air\n500;20\n", "current=0")
    assert answer.numbers("power") == [0.5]


def test_a_space_may_follow_the_sign(ask_lump):
    text = "time,power\n-  1.5,+ 9.50\n+ 2,+12.50\n"
    answer = ask_lump("simulate", text, "t_air=20", "current=0")
    assert (answer.numbers("time"), answer.numbers("power")) == ([-1.5, 2], [9.5, 12.5])


@pytest.mark.parametrize(
    ("times", "has_unit"),
    [("time 0 1", False), ("time_min 0 1", True), ("time 10:00:00 10:00:05", True)],
)
def test_the_time_axis_has_a_unit_where_one_is_known(ask_lump, times, has_unit):
    text = times.replace(" ", "\n")
    assert (
        ask_lump("simulate", text, "power=1", "t_air=20", "current=0", "--plot=p.svg").status == 0
    )
    assert ("time [s]" in Path("p.svg").read_text()) == has_unit
