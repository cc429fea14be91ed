"""`.xlsx` tables in and out, on a heated bar whose mean is heat_in / (12 k)."""

import csv
import io
import math
import resource
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from openpyxl.utils.escape import unescape

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.cli.sweep import solve_table
from thermalblock_rb.errors import WriteError
from thermalblock_rb.tables.batches import BATCH_ROWS
from thermalblock_rb.tables.cells import Piece
from thermalblock_rb.tables.columns import write_table
from thermalblock_rb.tables.formats import SHEET_ROWS

from samples.tables import heated_bar

# One design table, as LibreOffice saves it, and as XlsxWriter does without calculating it.
SAVED = Path(__file__).parents[2] / "data" / "tables"
HEAD = ["name", "k", "heat_in"]
CLEAN = [HEAD, ["a", 0.5, 1200], ["b", 0.5, -3.5]]
CASE = """
mesh = { box = { blocks = [1, 1], cells = [4, 1], size = [1, 0.25] } }
time = { resolution = 0.5, duration = 2 }
parameters = { heat_in = [0, 10] }
materials.all = { conductivity = 1, source = "heat_in", density = 1, specific_heat = 1 }
boundaries.left.temperature = 0
outputs.tip.point = [1, 0]
"""


@pytest.fixture(scope="module")
def bar():
    return heated_bar()


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sweep(bar):
    def run(source, target="out.csv", **options):
        solve_table(bar, Path(source), Path(target), {}, **options)
        return cells(target)

    return run


def cells(path):
    if str(path).endswith(".xlsx"):
        return list(openpyxl.load_workbook(path).active.rows)
    return list(csv.reader(io.StringIO(Path(path).read_bytes().decode(), newline="")))


def book(rows, merge=(), swap=(), others=None, hide=(), epoch=None):
    """Writes in.xlsx; `swap` has pairs of old and new text for the XML of the sheet."""
    workbook, plain = openpyxl.Workbook(), io.BytesIO()
    workbook.epoch = epoch or workbook.epoch
    workbook.remove(workbook.active)
    for name, content in {**(others or {}), "Data": rows}.items():
        sheet = workbook.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hide else "visible"
        for row in content:
            sheet.append(row)
    for area in merge:
        sheet.merge_cells(area)
    workbook.save(plain)
    with ZipFile(plain) as old, ZipFile("in.xlsx", "w") as new:
        for name in old.namelist():
            data = old.read(name).decode()
            for before, after in swap if name.endswith("sheet1.xml") else ():
                assert before in data
                data = data.replace(before, after)
            new.writestr(name, data)
    return "in.xlsx"


VARIANTS = {
    "clean": {"rows": CLEAN},
    "title": {"rows": [["Sweep of", "k"], [], ["May"], *CLEAN], "merge": ["A3:C3"]},
    "gaps": {"rows": [[None, r[0], " ", *r[1:]] for row in CLEAN for r in (row, [None])]},
    "text": {"rows": [["name", " K", "Heat In "], ["a", "0,5", "1 200"], ["b", 0.5, " -3,5"]]},
    "formula": {"rows": CLEAN, "swap": [("<v>1200", "<f>2*600</f><v>1200")]},
    "small dimension": {"rows": CLEAN, "swap": [("A1:C3", "A1")]},
    "huge dimension": {"rows": CLEAN, "swap": [("A1:C3", "A1:XFD1048576")]},
    "no addresses": {"rows": CLEAN, "swap": [(' r="3"', ""), (' r="B3"', "")]},
    "other sheets": {"rows": CLEAN, "others": {"Empty": [], "Notes": [["k"], ["heat_in"]]}},
    "hidden copy": {"rows": CLEAN, "others": {"Old": CLEAN[:2]}, "hide": ["Old"]},
    "merged down": {"rows": CLEAN, "merge": ["B2:B3"]},
    "tall header": {"rows": [["about", *HEAD[1:]], *CLEAN], "merge": ["B1:B2", "C1:C2"]},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_workbook_reads_like_a_clean_csv_file(sweep, variant):
    Path("in.csv").write_text("name,k,heat_in\na,0.5,1200\nb,0.5,-3.5\n")
    assert sweep(book(**VARIANTS[variant])) == sweep("in.csv")


def test_a_workbook_from_libreoffice(sweep):
    rows = sweep(SAVED / "libreoffice.xlsx")
    assert [row[:6] for row in rows] == [
        ["name", "k", "heat_in", "made", "part", "checked"],
        ["007", "0.5", "1200.0", "2024-05-01", "007", "TRUE"],
        ["'=1+1", "0.5", "600.0", "2024-05-01 12:30:00", "0.1", "#N/A"],
        ["_x000D_", "2.25", "-3.5", "36:00:00", "", ""],
    ]
    assert [float(row[7]) for row in rows[1:]] == pytest.approx([200, 100, -3.5 / 27], 1e-12)
    rows = sweep(SAVED / "libreoffice.xlsx", "out.xlsx")[1:]
    assert [[row[i].value for i in (0, 3, 4, 5)] for row in rows] == [
        ["007", datetime(2024, 5, 1), 7, True],
        ["=1+1", datetime(2024, 5, 1, 12, 30), 0.1, "#N/A"],
        ["_x000D_", timedelta(hours=36), None, None],
    ]
    assert "".join(cell.data_type for cell in rows[1][:6]) == "snndne"
    assert [row[4].number_format for row in rows[:2]] == ["000", "0%"]


def test_the_zero_in_an_uncalculated_formula_is_not_a_value(sweep):
    with pytest.raises(rb.InputError, match=r"sheet 'Designs', cell D5 .*'=D4/2' is a formula"):
        sweep(SAVED / "xlsxwriter.xlsx")


def test_an_unsaved_formula_in_another_column_is_left_empty(sweep, capsys):
    assert sweep(book([HEAD, ["=B2", 1, 2], ["=B3", 1, 2]]))[1][0] == ""
    assert capsys.readouterr().err.count("cell A") == 1


def test_dates_counted_from_1904(sweep):
    source = book([HEAD, [datetime(2024, 5, 1), 1, 2]], epoch=CALENDAR_MAC_1904)
    assert sweep(source)[1][0] == "2024-05-01"
    assert sweep(source, "out.xlsx")[1][0].value == datetime(2024, 5, 1)


def row(*values, **options):
    return {"rows": [HEAD, ["a", *values]], **options}


MISTAKES = [
    (row(1, "#N/A"), r"sheet 'Data', cell C2 \('heat_in'\): '#N/A' is an error"),
    (row("=1+1", "=2"), "cell B2 .*result is not saved"),
    (row(1, datetime(2024, 5, 1)), "cell C2 .*'2024-05-01' is a date"),
    (row(True, 1), "cell B2 .*'TRUE' is not a number"),
    (row(None, 1), "cell B2 .*is empty"),
    (row(11, 1), "cell B2 .*out of range"),
    (row(0.5, "1.200"), "cell C2 .*--decimal"),
    (row(1, 1, merge=["B2:C2"]), "cell C2 .*B2:C2 is merged"),
    ({"rows": [["k", None, "heat_in"], [1, 2, 3]], "merge": ["A1:B1"]}, "cell B2: the merged name"),
    ({"rows": [[*HEAD, "k"]]}, "cell D1 .*cell B1 is parameter 'k' too"),
    ({"rows": [[], ["k"]]}, "sheet 'Data', row 2: no column for heat_in"),
    ({"rows": []}, "no header row .*sheet 'Data'"),
    (row(1, 1, others={"Old": CLEAN}), "sheet 'Old', cell A1 or sheet 'Data', cell A1: .*--sheet"),
    (row(1, 2, swap=[('t="n"><v>2', 't="s"><v>99')]), "cell C2: the file is damaged"),
    (row(1, 1, swap=[("</sheetData>", "")]), "sheet 'Data' is damaged"),
    (row(1, 1, swap=[("<worksheet", '<!DOCTYPE w [<!ENTITY a "b">]><worksheet')]), "is damaged"),
]


@pytest.mark.parametrize(("content", "message"), MISTAKES)
def test_mistakes_name_the_sheet_and_the_cell(sweep, content, message):
    with pytest.raises(rb.InputError, match=message):
        sweep(book(**content))


def test_a_sheet_is_chosen_by_name(sweep):
    source = book(CLEAN, others={"Old": CLEAN[:2]})
    assert [len(sweep(source, sheet=name)) for name in ("old", "Data")] == [2, 3]
    with pytest.raises(rb.InputError, match="no sheet 'New', only 'Old', 'Data'"):
        sweep(source, sheet="New")
    with pytest.raises(rb.InputError, match="not a workbook: leave out --sheet"):
        sweep("out.csv", sheet="Old")


def test_text_stays_text(sweep):
    texts = ["=1+1", "007", "1e5", "#N/A", "TRUE", "'a", "_x000D_", "_x005F_x0041_", "<&>😀\nb"]
    controls = ["a\x01\x0b\ufffeb", "_x0041\x02", "\x03" * 32_767]
    with open("in.csv", "w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([["=A1", *HEAD[1:]], *([t, 1, 2] for t in texts + controls)])
    written = [row[0] for row in sweep("in.csv", "out.xlsx")]
    assert {cell.data_type for cell in written} == {"s"}
    assert [cell.value for cell in written[: -len(controls)]] == ["=A1", *texts]
    assert unescape(written[-len(controls)].value) == controls[0]
    assert [row[0] for row in sweep("out.xlsx")] == [row[0] for row in sweep("in.csv", "b.csv")]


def test_a_carriage_return_does_not_end_a_csv_row(sweep):
    assert [row[0] for row in sweep(book([HEAD, ["a_x000D_=1", 1, 2]]))] == ["name", "a\n=1"]


def test_numbers_keep_every_bit(sweep):
    points = np.random.default_rng(0).uniform(0.1, 10, (50, 2))
    np.savetxt("in.csv", points, delimiter=",", header="k,heat_in")
    expected = [list(map(float, row)) for row in sweep("in.csv")[1:]]
    assert [[cell.value for cell in row] for row in sweep("in.csv", "out.xlsx")[1:]] == expected
    assert [list(map(float, row[:5])) for row in sweep("out.xlsx")[1:]] == expected
    write_table([Piece([["bound"]]), Piece([np.array([math.inf])])], Path("out.xlsx"))
    assert cells("out.xlsx")[1][0].value == "inf"


def test_rows_beyond_the_first_batch(sweep):
    rows = [["k", "heat_in"], *([1, i] for i in range(BATCH_ROWS + 1))]
    assert [float(row[1]) for row in sweep(book(rows))[1:]] == list(range(BATCH_ROWS + 1))


@pytest.mark.parametrize(
    ("rows", "target", "message"),
    [
        ("1,2,a\n99,2,b\n", "out.xlsx", "line 3"),
        ("1,2," + "x" * 32_768, "out.xlsx", "cell C2: .*32,767 characters"),
        ("1,2,a\n", "out.xls", r"\.xls files cannot be written"),
        ("1,2,a\n", "out.ods", r"\.ods files cannot be written"),
    ],
    ids=["range", "long text", "xls", "ods"],
)
def test_a_failure_leaves_the_earlier_file(sweep, rows, target, message):
    Path("in.csv").write_text("k,heat_in,n\n" + rows)
    Path(target).write_text("earlier")
    with pytest.raises(rb.InputError, match=message):
        sweep("in.csv", target)
    assert Path(target).read_text() == "earlier"
    assert {path.name for path in Path().iterdir()} == {"in.csv", target}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rows", "spare"), [(300, -50_000), (60, -10), (1, 10)])
def test_a_full_disk_leaves_the_earlier_file(sweep, rows, spare):
    """The room ends within the sheet, in its last write, and in the archive."""
    Path("in.csv").write_text("k,heat_in\n" + "1,2\n" * rows)
    sweep("in.csv", "out.xlsx")
    with ZipFile("out.xlsx") as archive:
        room = archive.getinfo("xl/worksheets/sheet1.xml").file_size + spare
    Path("out.xlsx").write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(WriteError, match=r"cannot write out\.xlsx"):
            sweep("in.csv", "out.xlsx")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert Path("out.xlsx").read_text() == "earlier"


def test_too_many_rows_are_refused_before_they_are_written():
    with pytest.raises(rb.InputError, match="at most 1,048,575 rows"):
        write_table([Piece([["k"]], total=SHEET_ROWS)], Path("out.xlsx"))


def test_a_workbook_is_not_replaced_by_its_results(sweep):
    with pytest.raises(rb.InputError, match="would replace the workbook"):
        sweep(book(CLEAN), "in.xlsx")


def test_other_files_are_named(sweep):
    Path("a.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504))
    Path("cut.xlsx").write_bytes(Path(book(CLEAN)).read_bytes()[:2000])
    with ZipFile("a.ods", "w") as archive:
        archive.writestr("content.xml", "<office/>")
    with ZipFile("large.xlsx", "w", ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " ")
        archive.filelist[0].file_size = 501_000_000  # refused on the size that the archive states
    messages = {"a.xls": "an .xls", "a.ods": "OpenDocument", "cut.xlsx": "damaged"}
    for name, message in (messages | {"large.xlsx": "unpacks to 501 MB"}).items():
        with pytest.raises(rb.InputError, match=message):
            sweep(name)


def test_csv_tables_do_not_load_openpyxl():
    code = "import sys, thermalblock_rb.cli.sweep; sys.exit('openpyxl' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=SAVED.parents[2]).returncode == 0


def test_simulate_in_any_mix(capsys):
    Path("case.toml").write_text(CASE)
    assert main(["build", "case.toml", "-o", "plate.npz"]) == 0
    capsys.readouterr()

    def simulate(source, *options):
        return main(["simulate", "plate.npz", "--table", source, *options]), *capsys.readouterr()

    Path("in.csv").write_text("time,heat_in,at\n0,0,007\n1,8,2024-05-01\n")
    head = ["time", "heat_in", "at"]
    source = book([["Log"], head, [0, 0, "007"], [1, "8", datetime(2024, 5, 1)]])
    status, text, _ = simulate("in.csv")
    assert simulate(source) == (status, text, "") == (0, text, "")
    results = [float(cell) for cell in text.splitlines()[2].split(",")[3:]]
    for table, day in ((source, datetime(2024, 5, 1)), ("in.csv", "2024-05-01")):
        assert simulate(table, "-o", "out.xlsx") == (0, "", "")
        _, first, last = cells("out.xlsx")
        assert (first[2].value, [cell.value for cell in last]) == ("007", [1, 8, day, *results])
    status, _, error = simulate(book([head, [1, 0], [0, 0]]))
    assert status == 2 and "sheet 'Data', cell A3 ('time'): 0.0 follows 1.0" in error
