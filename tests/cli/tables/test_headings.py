"""Units, comments and spaces in a table, for `solve` and `simulate`, as text and as a workbook."""

import io
import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import convert_temperature

from thermalblock_rb.tables.batches import BATCH_ROWS
from thermalblock_rb.tables.units.conversion import conversion

FIXED = ("t_air=20", "current=0")
ROWS = "0,0\n10,50\n70,50\n"
SPACED = ROWS.replace(",", " ")
# At 70 s, by the convolution of that ramp and plateau with exp(-t / 100).
LAST = {"solve": 70, "simulate": 70 - 500 * (1 - math.exp(-0.1)) * math.exp(-0.6)}


@pytest.fixture(params=LAST)
def command(request):
    return request.param


@pytest.fixture(params=["text", "workbook"])
def ask(request, ask_lump, command):
    """The same lines with commas, in both kinds of file and for both commands."""

    def cell(text):
        return float(text) if text.replace(".", "", 1).isdigit() else text or None

    def run(text, *words):
        rows = [list(map(cell, line.split(","))) for line in text.splitlines()]
        return ask_lump(command, text if request.param == "text" else rows, *words)

    return run


def assert_right(answer, command):
    assert answer.numbers("power") == [0, 50, 50]
    assert answer.numbers("lump")[-1] == pytest.approx(LAST[command], abs=1e-9)


PLAIN = {
    "brackets": "Time (s),Power [W]\n" + ROWS,
    "no space": "time[s],power(Watts)\n" + ROWS,
    "suffixes": "time_s,POWER_W\n" + ROWS,
    "slashes": "t / s,power/W\n" + ROWS,
    "in": "elapsed time in s,power in W\n" + ROWS,
    "a units row": "time,power\ns,W\n" + ROWS,
    "units in brackets": "time,power\n(s),[W]\n\n" + ROWS,
    "units twice": "time [s],power [W]\nsec,watt\n" + ROWS,
    "units in the cells": "time,power\n0,0 W\n10,50W\n70,50 W\n",
    "no units": "time,power\n-,-\n" + ROWS,
    "a rule": "time,power\n-----,-----\n" + ROWS,
    "comments": "time,power\n0,0\n# fan on\n10,50\n% 5, of 6, in all\n70,50\n// end\n####\n",
    "a row left out": "power,time\n0,0\n#99,5\n50 # on,10\n50,70\n",
    "a comment with the names": "# time in s, power in mW\ntime,power\n" + ROWS,
    "a title with the names": "Log of time and power\ntime,power\n" + ROWS,
    "a long preamble": "# channel 1: off\n" * 150 + "time,power\n" + ROWS,
    "a restart": "time,power\ns,W\n0,0\n10,50\ntime,power\ns,W\n70,50\ntime,power\n",
    "a restart after a comment": "# time,power\n0,0\n10,50\n# time,power\n70,50\n",
}


@pytest.mark.parametrize("name", PLAIN)
def test_a_log_reads_like_a_clean_table(ask, command, name):
    answer = ask(PLAIN[name], *FIXED)
    assert_right(answer, command)
    assert answer.messages == ""


def saved(**options):
    text = io.StringIO()
    np.savetxt(text, [[0, 0], [10, 50], [70, 50]], **options)
    return text.getvalue()


TEXTS = {
    "savetxt": saved(header="time power"),
    "savetxt with commas below": saved(header="time power", delimiter=","),
    "savetxt with commas above": saved(header="time, power", footer="3 rows"),
    "savetxt with tabs": saved(header="Run 7 of time and power\ntime power", delimiter="\t"),
    "savetxt with units": saved(header="time [s] power [W]"),
    "aligned": "% Elapsed time (s)    Power (W)\n   0     0\n  10    50 # on\n  70    50\n",
    "a mark in a cell of its own": "#\ttime\tpower\n" + ROWS.replace(",", "\t"),
    "units and a rule": "time  power\n(s)   (W)\n----  -----\n" + SPACED,
    "quoted text": 'time power remark\n0 0 "fan off"\n# fan on, at 10\n10 50 on\n70 50 ""\n',
    "a title": "Log of time and power\ntime power\n" + SPACED,
    "a space after a quote": '"time" ,"power" \n"0"\t,0 \n10,"50" \n70,50 \n',
    "a quote in a comment": 'time,power\n0,0\n# the fan,"5 inch\n10,50\n"# a, b"\n70,50\n',
    "a unit after a comma": '"time, s","power, W (S/N 1234)"\n' + ROWS,
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_text_file_as_programs_write_it(ask_lump, command, name):
    answer = ask_lump(command, TEXTS[name], *FIXED)
    assert_right(answer, command)
    assert answer.messages == ""


def test_a_second_unit_is_no_remark(ask_lump, command):
    answer = ask_lump(command, 'time,"power, W (mW)"\n' + ROWS, *FIXED)
    assert answer.status == 2 and "'W (mW)'" in answer.messages


def test_spaces_and_marks_inside_quotes_stay(ask_lump, command):
    text = 'time,power,n\n0,0,"a"" ,b"\n10,50,"c,"" ,\n# d,"" ,e" \n70,50,x\n'
    assert ask_lump(command, text, *FIXED).columns["n"] == ['a" ,b', 'c," ,\n# d," ,e', "x"]


def test_a_row_of_data_may_start_with_a_mark(ask, command):
    answer = ask("design,time,power\n#1,0,0\n# a comment\n#N/A,10,50\n% 3,70,50\n", *FIXED)
    assert_right(answer, command)
    assert answer.columns["design"] == ["#1", "#N/A", "% 3"]
    assert answer.messages.count("but is no comment") == 1


@pytest.mark.parametrize(
    ("head", "unit", "value"),
    [
        ("time,power [mW]\n", "mW", 50_000),
        ("time,power_MW\n", "MW", "0.00005"),
        ("time,power (KW)\n", "KW", 0.05),
        ("time,power\ns,mW\n", "mW", 50_000),
        ("# time,power\n# s,mW\n", "mW", 50_000),
    ],
)
def test_another_unit_is_converted_and_also_kept(ask, command, head, unit, value):
    answer = ask(head + ROWS.replace("50", str(value)), *FIXED)
    assert_right(answer, command)
    assert f"is converted from {unit} to W" in answer.messages
    (heading,) = (name for name in answer.columns if unit in name)
    assert answer.numbers(heading) == [0, float(value), float(value)]


@pytest.mark.parametrize(
    ("unit", "ends"), [("K", (293.15, 313.15)), ("°F", (68, 104)), ("deg C", (20, 40))]
)
def test_temperatures_reach_the_ends_of_their_range(ask, unit, ends):
    answer = ask(f"time,t_air [{unit}]\n0,{ends[0]}\n1,{ends[1]}\n", "power=0", "current=0")
    assert answer.numbers("t_air") == [20, 40]
    assert ("as a temperature and not a rise" in answer.messages) == (unit != "deg C")


@pytest.mark.parametrize(("unit", "is_noted"), [("A", False), ("mA", True), ("counts", True)])
def test_any_unit_is_accepted_where_the_model_gives_none(ask, unit, is_noted):
    answer = ask(f"time,current [{unit}]\n0,3\n", "power=0", "t_air=20")
    assert answer.numbers("lump") == pytest.approx([29])
    assert (f"as it stands, in '{unit}'" in answer.messages) == is_noted


MISTAKES = [
    ("time,power [V]\n0,1\n", "takes power in W, and 'V' and 'W' measure different things"),
    ("time,power\ns,dBm\n0,1\n", "'dBm' is not a"),
    ("time,power (dBm)\n0,1\n", "'dBm' is not a unit that is known here"),
    ("time,power_mw\n0,1\n", "the letter case of 'mw' leaves its prefix open"),
    ("time,power [W]\ns,mW\n0,1\n", "'mW' contradicts the heading's 'W'"),
    ("time,power [kW]\n0,1\n", "1.0 kW, which is 1000.0 W, is out of range"),
    ("time,power\n0,1 mW\n", "'1 mW' is not a number"),
    ("time,power [W],power [mW]\n0,1,2\n", "too: rename or remove one, or choose with --column"),
    ("power (mW) (W),time\n1,0\n", "'(mW) (W)' and 'W' measure different things"),
    ("time,power_min\n0,1\n", "--column"),
    ("power,time\nn/a,n/a\n1,1\n", "'n/a' is not a number"),
    ("power,time,design\n-,-,first\n", "'-' is not a number"),
    ("power,time\n1,0\n#N/A,1\n", "'#N/A' is "),
    ("power,time\n1,0\nW,s\n", "'W' is not a number"),
]


@pytest.mark.parametrize(("text", "words"), MISTAKES, ids=range(len(MISTAKES)))
def test_what_cannot_be_read_is_refused_by_name(ask, text, words):
    answer = ask(text, *FIXED)
    assert answer.status == 2 and words in answer.messages


@pytest.mark.parametrize("row", ["10 50", "10 50 fan on"])
def test_with_spaces_a_row_must_have_all_of_its_cells(ask_lump, command, row):
    answer = ask_lump(command, f"time power n\n0 0 a\n{row}\n", *FIXED)
    assert answer.status == 2 and "line 3: the header has 3 columns" in answer.messages


def test_lines_keep_their_numbers_among_comments(ask_lump, command):
    text = "time,power\n" + "# c\n1,2\n" * (BATCH_ROWS + 1) + "1,x\n"
    assert f"line {2 * BATCH_ROWS + 4}, column 2" in ask_lump(command, text, *FIXED).messages


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        *(
            (heading, "t_air comes from the command line")
            for heading in ("t_air [°C]", "T_AIR_degC", "Tair", "t_air2", "mean t_air", "t_ari")
        ),
        ("power [mW]", "power comes from"),
        ("CPU Power (W)", "power comes from"),
        ("remark", None),
        ("voltage [V]", None),
    ],
)
def test_a_column_like_a_parameter_is_not_passed_over_in_silence(ask, command, heading, words):
    answer = ask(f"time,power,{heading}\n" + ROWS.replace("\n", ",35\n"), *FIXED)
    assert_right(answer, command)
    assert answer.columns[heading] == ["35"] * 3
    if words:
        assert f"({heading!r}) is not read: {words}" in answer.messages
    else:
        assert answer.messages == ""


def test_a_units_row_labels_the_other_columns(ask):
    answer = ask("time,power,lump,n\ns,W,°C,-\n0,0,21,a\n", *FIXED)
    assert list(answer.columns)[2:4] == ["lump [°C]", "n"]


@pytest.mark.parametrize(
    ("heading", "choice", "value"),
    [
        ("CPU Package [mW]", "cpu package", 50_000),
        ("CPU Package [mW]", "CPU Package [mW]", 50_000),
        ("P_kW", "P_kW", 0.05),
        ("101 (mW)", "101", 50_000),
        ("P (mW)", "2", 50_000),
        ("Channel A", "Channel A", 50),
        ("V(n001)", "V(n001)", 50),
        ("", "2", 50),
    ],
)
def test_a_column_is_chosen_by_heading_or_number(ask, command, heading, choice, value):
    rows = ROWS.replace("50", str(value)).replace("\n", ",7\n")
    answer = ask(f"time,{heading},power\n{rows}", *FIXED, "--column", f"power={choice}")
    assert_right(answer, command)
    assert answer.numbers(heading)[-1] == value
    assert answer.columns["power_input"] == ["7"] * 3


def test_a_row_of_data_is_never_taken_for_the_header(ask, command):
    choices = ["--column", "power=2", *["--column", "time=1"] * (command == "simulate")]
    assert "no header row" in ask("1,2\n3,4\n", *FIXED, *choices).messages
    assert ask("a,b\n1,2\n3,4\n", *FIXED, *choices).numbers("power") == [2, 4]


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ("power", "NAME=HEADING"),
        ("powr=P", "did you mean 'power'"),
        ("t_air=P", "given twice"),
        ("power=Q", "--column"),
    ],
)
def test_a_bad_choice_of_column(ask, choice, words):
    answer = ask("time,P\n0,0\n", *FIXED, "--column", choice)
    assert answer.status == 2 and words in answer.messages


@pytest.mark.parametrize(
    ("source", "target", "value"),
    [
        *((text, "W/(m² K)", 1) for text in ("W/m2K", "W/m^2/K", "W m-2 K-1", "W·m⁻²·K⁻¹")),
        *((text, "W/(m K)", 1) for text in ("W/mK", "W/m°C", "W/m*K", "Wm-1K-1", "J/(s m degC)")),
        *((text, "K", 274.15) for text in ("C", "℃", "\xbaC", "Degrees Celsius", "oC", "deg_c")),
        ("W/cm2", "W/m²", 1e4),
        ("kJ/kgK", "J/(kg K)", 1e3),
        ("°F/W", "K/W", 5 / 9),
        ("mm2K/W", "m² K/W", 1e-6),
        ("mK", "K", 1e-3),
        ("\xb5m", "mm", 1e-3),
        ("mW", "MW", 1e-9),
        ("kWh", "J", 3.6e6),
        ("L/min", "m3/h", 0.06),
        ("mil", "um", 25.4),
        ("Btu/(h ft² °F)", "W/m2K", 5.678263),
        ("MS", "s", 1e-3),
        ("furlong", "furlong", 1),
    ],
)
def test_the_spellings_of_units(source, target, value):
    assert conversion(source, target)(Decimal(1)) == pytest.approx(value, rel=1e-7, abs=0)


@pytest.mark.parametrize(("source", "target"), [("ma", "A"), ("mK/W", "K/W"), ("10 W", "W")])
def test_a_doubtful_unit_is_not_converted(source, target):
    with pytest.raises(ValueError, match=r"known here|prefix open"):
        conversion(source, target)


@given(st.floats(-200, 2000), st.sampled_from("CFK"), st.sampled_from("CFK"))
def test_temperatures_agree_with_scipy(value, source, target):
    exact = convert_temperature(value, source, target)
    assert conversion(source, target)(Decimal(value)) == pytest.approx(exact, abs=1e-9)
