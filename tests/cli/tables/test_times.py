"""The times of a history, as loggers and spreadsheets write them."""

import math
from datetime import UTC, date, datetime, time, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from thermalblock_rb.tables.batches import BATCH_ROWS

FIXED = ("t_air=20", "current=0")
POWERS = (0, 50, 50)
# At 70 s, by the convolution of that ramp and plateau with exp(-t / 100).
LAST = 70 - 500 * (1 - math.exp(-0.1)) * math.exp(-0.6)
NIGHT = [datetime(2026, 3, 1, 23, 59, 30) + timedelta(seconds=s) for s in (0, 10, 70)]
LATE = [moment + timedelta(days=20) for moment in NIGHT]


@pytest.fixture
def simulate(ask_lump):
    return lambda table, *words: ask_lump("simulate", table, *FIXED, *words)


def log(cells, heading="time", delimiter=";"):
    rows = zip([heading, *cells], ["power", *POWERS, *[50] * len(cells)], strict=False)
    return "".join(f"{cell}{delimiter}{power}\n" for cell, power in rows)


def written(moments, form):
    return [moment.strftime(form) for moment in moments]


def in_zone(start, zone):
    return [(start + timedelta(seconds=s)).astimezone(ZoneInfo(zone)) for s in (0, 10, 70)]


def assert_right(answer):
    assert answer.numbers("time") == pytest.approx([0, 10, 70], abs=1e-13)
    assert answer.numbers("lump")[-1] == pytest.approx(LAST, abs=1e-9)


def assert_only_a_conversion_is_noted(answer, name):
    unit = {"minutes": "min", "milliseconds": "ms", "hours with a comma": "h"}.get(name)
    notes = [line.partition("') ")[2] for line in answer.messages.splitlines()]
    assert notes == ([f"is converted from {unit} to s: the run lasts 70 s"] if unit else [])


SPRING = in_zone(datetime(2026, 3, 29, 0, 59, 30, tzinfo=UTC), "Europe/Berlin")
AUTUMN = in_zone(datetime(2026, 11, 1, 5, 59, 30, tzinfo=UTC), "America/New_York")
LOGS = {
    "minutes": log([0, 1 / 6, 7 / 6], "time [min]"),
    "milliseconds": log([0, 10_000, 70_000], "time_ms"),
    "hours with a comma": log([str(s / 3600).replace(".", ",") for s in (0, 10, 70)], "t (h)"),
    "past midnight": log(NIGHT),
    "ISO": log(written(NIGHT, "%Y-%m-%dT%H:%M:%S.%fZ"), "Timestamp"),
    "compact": log(written(NIGHT, "%Y%m%dT%H%M%SZ"), "time_utc"),
    "summer time begins": log(SPRING),
    "summer time ends": log(written(AUTUMN, "%Y-%m-%d %H:%M:%S %z"), "Date/Time"),
    "named zones": log(written(AUTUMN, "%a %b %d %H:%M:%S %Z %Y")),
    "both forms of a zone": log(written(SPRING, "%F %T %z %Z")),
    "month names": log(written(NIGHT, "%d-%b-%Y %T"), "datetime"),
    "twelve hours": log(written(NIGHT, "%B %d, %Y, %I:%M:%S %p")),
    "day first": log(written(LATE, "%d/%m/%Y %T")),
    "month first": log(written(LATE, "%m/%d/%y %I:%M:%S %p"), "Date Time, GMT-05:00"),
    "a stated order": log(written(NIGHT, "%d/%m/%Y %T"), "time [dd/mm/yyyy hh:mm:ss]"),
    "one day in any order": log(["01/02/03 9:00:00", "01/02/03 9:00:10", "01/02/03 9:01:10"]),
    "a date alone at midnight": log(["2026-03-01", "2026-03-01 00:00:10", "2026-03-01 0:01:10"]),
    "a clock": log(["10:00:00,0", "10:00:10,0", "10:01:10,0"]),
    "a clock past midnight": log(written(NIGHT, "%T")),
    "noon": log(["11:59:30 AM", "11:59:40 a.m.", "12:00:40 PM"]),
    "milliseconds after a colon": log(["9:5:0:250", "9:5:10:250", "9:6:10:250"]),
    "more than a day": log(["47:59:30", "47:59:40", "48:00:40"]),
    "days": log(["0 days 23:59:30", "0 days 23:59:40", "1 day, 0:00:40"]),
    "before a trigger": log(["-0:00:10", "0:00:00", "0:01:00"]),
    "a stopwatch": log(["00:00.5", "00:10.5", "01:10.5"]),
    "stated minutes": log(["0:00", "0:10", "1:10"], "time [mm:ss]"),
    "two columns": log(written(LATE, "%d.%m.%Y;%T"), "Date;Time"),
    "spaces": log(written(AUTUMN, "%F %T %z"), delimiter=" "),
    "spaces and two columns": log(written(LATE, "%m/%d/%Y %I:%M:%S %p"), "date time", " "),
}


@pytest.mark.parametrize("name", LOGS)
def test_times_become_seconds(simulate, name):
    answer = simulate(LOGS[name])
    assert_right(answer)
    assert_only_a_conversion_is_noted(answer, name)


def test_the_results_keep_the_stamps_and_can_be_read_again(simulate):
    answer = simulate(log(SPRING), "-o", "out.csv")
    again = simulate(Path("out.csv"))
    assert answer.status == 0 and again.columns["time_input"] == list(map(str, SPRING))
    assert_right(again)


def test_the_results_have_decimal_points(simulate):
    assert simulate(LOGS["a clock"]).columns["time_input"][0] == "10:00:00.0"
    assert simulate(log(["0", "1 200,5"], "time [ms]")).columns["time [ms]"] == ["0", "1200.5"]


# The layouts of some instruments' files, with this test's numbers.
INSTRUMENTS = {
    "Campbell TOA5": (
        '"TOA5","Rig","CR1000","1","Std.32","CPU:rig.CR1","2","Fast"\r\n'
        '"TIMESTAMP","RECORD","P_Avg"\r\n"TS","RN","mW"\r\n"","","Avg"\r\n'
        + "".join(f'"{t}",7,{p}000\r\n' for t, p in zip(NIGHT, POWERS, strict=True)),
        "P_Avg",
    ),
    "nvidia-smi": (
        "index, timestamp, power.draw [W]\n"
        + "".join(
            f"0, {t:%Y/%m/%d %T}.307, {p}.00 W\n" for t, p in zip(NIGHT, POWERS, strict=True)
        ),
        "power.draw",
    ),
    "HOBO": (
        '"Plot Title: 1"\n"#","Date Time, GMT-05:00","Load, kW (LGR S/N: 1, SEN S/N: 2)"\n'
        + "".join(
            f"1,{t:%m/%d/%y %I:%M:%S %p},{p / 1e3}\n" for t, p in zip(LATE, POWERS, strict=True)
        ),
        "Load",
    ),
    "PicoScope": ("Time,Channel A\n(ms),(W)\n\n0,0\n10000,50\n70000,50\n", "Channel A"),
    "Graphtec": (
        "Data\nNumber,Date&Time,ms,CH1,AlarmOut\nNO.,Time,ms,W,A1234\n"
        "1,2026/03/01 10:00:00,900,+0.0,L\n2,2026/03/01 10:00:10,900,+50.0,L\n"
        "3,2026/03/01 10:01:10,900,+50.0,L\n",
        "CH1",
    ),
    "HWiNFO": (
        'Date,Time,"CPU Power [W]",\n21.3.2026,23:59:30.5,0,\n21.3.2026,23:59:40.5,50,\n'
        '22.3.2026,0:0:40.5,50,\nDate,Time,"CPU Power [W]",\n',
        "CPU Power",
    ),
}


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_an_instruments_file(simulate, name):
    text, heading = INSTRUMENTS[name]
    assert_right(simulate(text, "--column", f"power={heading}"))


def test_a_column_of_milliseconds_counts(simulate):
    answer = simulate("time,ms,power\n10:00:00,0,1\n10:00:00,500,1\n10:00:01,0,1\n")
    assert answer.numbers("time") == [0, 0.5, 1]


def test_dates_under_any_heading_go_with_the_clock(simulate):
    text = "Datum;Zeit;power\n20.03.2026;10:00:00;1\n23.03.2026;10:00:05;1\n"
    assert simulate(text, "--column", "time=Zeit").numbers("time") == [0, 3 * 86400 + 5]
    answer = simulate("date,time,power\n2026-03-20,1030,1\n")
    assert "read as seconds, without column 1 ('date')" in answer.messages


def test_an_open_order_of_day_and_month_must_be_given(simulate):
    text = log(written(NIGHT, "%d/%m/%Y %T"))
    answer = simulate(text)
    assert answer.status == 2
    assert "line 4, column 1 ('time'): '02/03/2026' may be 1 or 31 days after" in answer.messages
    assert_right(simulate(text, "--date-order", "dmy"))
    assert simulate(text, "--date-order", "mdy").numbers("time")[-1] == 70 + 30 * 86400
    assert "not a date in the order mdy" in simulate(LOGS["day first"], "--date-order=mdy").messages


def test_a_late_row_settles_the_order(simulate):
    minutes = np.arange(2 * BATCH_ROWS) * 3
    moments = [datetime(2026, 3, 1) + timedelta(minutes=int(m)) for m in minutes]
    for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        assert simulate(log(written(moments, form))).numbers("time") == list(60 * minutes)


NOTES = [
    (written(NIGHT, "%d.%m.%Y %T"), [0, 10, 70], "are read as day.month.year"),
    (["10:00", "10:30"], [0, 1800], "are read as hours and minutes"),
    (["22:00:00", "06:00:00"], [0, 8 * 3600], "line 3: the clock goes back"),
    (["10:00:00"] * 3, [0, 0, 0], "line 4: three rows have the same time"),
    (
        [f"2026-03-29 {clock}" for clock in ("01:57", "01:58", "01:59", "03:00")],
        [0, 60, 120, 3780],
        "line 5: an hour is skipped",
    ),
    ([46082.5, 46082.75], [46082.5, 46082.75], "looks like a spreadsheet's count of days"),
    ([1772409570000], [1772409570000], "looks like milliseconds since 1970"),
    ([20260301235930], [20260301235930], "looks like a date"),
]


@pytest.mark.parametrize(("cells", "seconds", "words"), NOTES, ids=range(len(NOTES)))
def test_a_reading_that_may_be_wrong_is_noted(simulate, cells, seconds, words):
    answer = simulate(log(cells))
    assert answer.numbers("time") == seconds and words in answer.messages


MISTAKES = [
    (log(["10:00:10", "10:00:05"]), "line 3, column 1 ('time'): this is 5 s before line 2"),
    (log(["12:59:59", "01:00:00"]), "this is 43199 s before line 2"),
    (log(["30:00:00", "01:00:00"]), "s before line 2"),
    (log(["2026-10-25 02:59", "2026-10-25 02:00"]), "If summer time ended"),
    (log([2, 1], "time [min]"), "this is 60 s before line 2"),
    (log([SPRING[0], NIGHT[0]]), "and no zone, but line 2 has"),
    (log(["10:00:00 CET", "10:00:00 EST"]), "counts from EST, but line 2"),
    (log([NIGHT[0], "23:59:40"]), "this has no date"),
    (log(["2026-02-30 10:00"]), "'2026-02-30' is not a date"),
    (log(["13/03/2026 10:00", "03/14/2026 10:00"]), "is not a date in the order dmy"),
    (log(["10:00:00", "10:61:00"]), "'10:61:00' is not a time"),
    (log(["13:00:00 PM"]), "is not a time"),
    (log(["Mar 1 10:00:00"]), "is not a time"),
    (log(["10:00:00", ""]), "line 3, column 1 ('time'): the cell is empty"),
    (log(["10:00:00", 5]), "'5' is not a time"),
    (log([5, "10:00:00"]), "'10:00:00' is not a number"),
    (log(["10.05.12", "10.05.13"]), "may be a date or a clock time"),
    (log([0, 1], "time [ticks]"), "'ticks' is not a unit"),
    (log([0, 1], "time [m]"), "'m' and 's' measure different things"),
    (log([1772409570000], "timestamp"), "state the unit, as in 'time [ms]'"),
    (log([46082.5], "Date"), "state the unit, as in 'time [d]'"),
]


@pytest.mark.parametrize(("text", "words"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_time_that_cannot_be_read_is_refused(simulate, text, words):
    answer = simulate(text)
    assert answer.status == 2 and words in answer.messages


@pytest.mark.parametrize(
    ("heading", "form"),
    [("time", "1772409570.0000000{:02}"), ("time [ns]", "17724095700000000{:02}")],
)
def test_a_count_since_1970_loses_no_digit(simulate, heading, form):
    """The steps are below the spacing of floats there, which would make them jumps."""
    cells = [form.format(nanoseconds) for nanoseconds in (1, 11, 71)]
    answer = simulate(log(cells, heading))
    assert answer.numbers("lump")[-1] - 20 == pytest.approx(50 * 65e-9 / 100, rel=1e-4)
    assert next(iter(answer.columns.values())) == cells


def test_any_start_zone_and_form(simulate):
    random = np.random.default_rng(0)
    forms = ["%Y-%m-%dT%H:%M:%S.%f%z", "%d %b %Y %I:%M:%S.%f %p %z", "%Y/%m/%d %H:%M:%S,%f GMT%z"]
    for form in forms * 4:
        start = datetime(1990, 1, 1, tzinfo=UTC) + timedelta(days=random.uniform(0, 20_000))
        steps = np.cumsum([0, *(10 ** random.uniform(0, 13, 30)).astype(int)]).tolist()
        zones = [timezone(timedelta(minutes=15 * int(k))) for k in random.integers(-48, 56, 31)]
        moments = [
            (start + timedelta(microseconds=step)).astimezone(zone)
            for step, zone in zip(steps, zones, strict=True)
        ]
        assert simulate(log(written(moments, form))).numbers("time") == [s / 1e6 for s in steps]


def sheet(cells, *headings):
    rows = [list(cell) if isinstance(cell, tuple) else [cell] for cell in cells]
    return [
        [*(headings or ["time"]), "power"],
        *([*r, p] for r, p in zip(rows, POWERS, strict=True)),
    ]


SHEETS = {
    "dates": sheet(NIGHT),
    "a clock past midnight": sheet([moment.time() for moment in NIGHT]),
    "durations": sheet([timedelta(hours=48, seconds=s) for s in (-30, -20, 40)]),
    "long durations": sheet([timedelta(days=366, seconds=s) for s in (-30, -20, 40)]),
    "two columns": sheet([(moment.date(), moment.time()) for moment in NIGHT], "Date", "Time"),
    "text": sheet(list(map(str, SPRING))),
    "minutes": sheet([0, 1 / 6, 7 / 6], "time (min)"),
}


@pytest.mark.parametrize("name", SHEETS)
def test_times_in_a_workbook(simulate, name):
    answer = simulate(SHEETS[name])
    assert answer.numbers("time") == pytest.approx([0, 10, 70], abs=1e-13)
    assert answer.numbers("lump")[-1] == pytest.approx(LAST, abs=1e-9)
    assert_only_a_conversion_is_noted(answer, name)


@pytest.mark.parametrize(
    ("cells", "form"),
    [(NIGHT, "yyyy-mm-dd hh:mm"), ([1 + s / 86400 for s in (-30, -20, 40)], "h:mm:ss")],
)
def test_a_workbook_that_counts_from_1904(simulate, cells, form):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in sheet(cells):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = form
    book.save("old.xlsx")
    assert_right(simulate(Path("old.xlsx")))


def test_dates_stay_dates_in_a_workbook(simulate):
    assert simulate(sheet(NIGHT), "-o", "out.xlsx").status == 0
    stamps, seconds, *_ = openpyxl.load_workbook("out.xlsx").active.iter_cols(values_only=True)
    assert (stamps, seconds) == (("time_input", *NIGHT), ("time", 0, 10, 70))


def test_dates_that_a_spreadsheet_converted_only_in_part(simulate):
    answer = simulate(sheet([date(2026, 11, 3), date(2026, 12, 3), "13/03/2026"]))
    assert answer.status == 2 and "cell A4 ('time'): this has a date in text" in answer.messages
    answer = simulate(sheet([time(10), time(11), 0.5]))
    assert answer.status == 2 and "not in a cell formatted as a date" in answer.messages


def test_a_ramp_of_a_current_warns_until_it_is_followed(ask_lump):
    words = "simulate", "time,current\n0,0\n100,10\n", "power=0", "t_air=20", "--plot", "p.svg"
    straight = ask_lump(*words)
    assert straight.messages.count("warning") == 1 and "(--substeps 525)" in straight.messages
    followed = ask_lump(*words, "--substeps", 525)
    assert followed.messages == ""
    # The responses of u' + u to s and to s^2, at s = 1.
    assert straight.numbers("lump")[-1] == pytest.approx(20 + 100 / math.e, abs=1e-9)
    assert followed.numbers("lump")[-1] == pytest.approx(120 - 200 / math.e, abs=1e-4)


def test_a_damaged_log_is_read_or_refused_but_never_crashes(simulate):
    random, texts, statuses = np.random.default_rng(1), list(LOGS.values()), set()
    for _ in range(150):
        text = list(texts[random.integers(len(texts))])
        text[random.integers(len(text))] = random.choice(list('0123456789:-/., +"#TZ[(²\n'))
        statuses.add(simulate("".join(text)).status)
    assert statuses == {0, 2}
