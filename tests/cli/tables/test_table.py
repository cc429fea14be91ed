"""`solve --table` on a heated bar, -k u'' = q with cold ends, whose mean is q / (12 k)."""

import csv
import io
import os
import random
import threading
from contextlib import redirect_stdout

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermalblock_rb as rb
from thermalblock_rb.cli.main import main
from thermalblock_rb.cli.sweep import solve_table
from thermalblock_rb.tables.batches import BATCH_ROWS
from thermalblock_rb.tables.text.decoding import MAX_ROW

from samples.tables import heated_bar

CLEAN = "name,k,heat_in\nMüller,0.5,1200\nb°,2.25,-3.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def bar():
    return heated_bar()


@pytest.fixture(scope="module")
def sweep(bar, tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")

    def run(content, fixed=None, model=bar, **options):
        (folder / "in.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        solve_table(model, folder / "in.csv", folder / "out.csv", fixed or {}, **options)
        return (folder / "out.csv").read_bytes().decode()

    return run


def parsed(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_results_match_the_exact_solution(sweep):
    text = sweep(CLEAN)
    assert text.startswith("name,k,heat_in,error_bound,mean,mean_bound\nMüller,0.5,1200.0,")
    assert [float(row["mean"]) for row in parsed(text)] == pytest.approx([200, -3.5 / 27], 1e-12)


def test_numbers_read_back_to_the_last_bit(sweep, bar):
    result = bar.solve({"k": [1 / 3, 0.1], "heat_in": [0.1 + 0.2, 1e-7]})
    rows = parsed(sweep(f"heat_in,k\n{0.1 + 0.2},{1 / 3}\n1e-7,.1\n"))
    expected = result.parameters | {
        "error_bound": result.error_bound,
        "mean": result.outputs["mean"],
        "mean_bound": result.output_bounds["mean"],
    }
    for name, values in expected.items():
        assert [float(row[name]) for row in rows] == values.tolist()


VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf16 unmarked": CLEAN.encode("utf-16-le"),
    "utf32": CLEAN.encode("utf-32"),
    "cp1252": SEMICOLONS.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "semicolons": SEMICOLONS,
    "semicolons and points": CLEAN.replace(",", ";"),
    "tabs and commas": SEMICOLONS.replace(";", "\t"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": 'Sweep of,k,"May\n\n' + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "letter case": CLEAN.replace("k,heat_in", "K,Heat In"),
    "spaces": CLEAN.replace(",", " ,\xa0 "),
    "quotes": '"name", "k","heat_in"\n"Müller","0,5","1200"\n"b°","2,25","-3,5"\n',
    "blank columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "extra delimiters": CLEAN.replace("1200", "1200,,"),
    "exponents": SEMICOLONS.replace("1200", "1,20E+03"),
    "typeset": SEMICOLONS.replace("1200", "1\u202f200").replace("-", "\u2212"),
    "full width": CLEAN.replace("0.5", "\uff10\uff0e\uff15"),
    "grouped": SEMICOLONS.replace("1200", "1.200,00"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_result(sweep, name):
    assert sweep(VARIANTS[name]) == sweep(CLEAN)


MISTAKES = [
    ("", "is empty"),
    ("1,2\n3,4\n", "no header row"),
    ("k,heat\n1,2\n", r"line 1: no column for heat_in .* 'heat'"),
    ("k,heat_in,k\n1,2,3\n", r"line 1, column 3 \('k'\): column 1 is parameter 'k' too"),
    ("Title\n\nk,heat_in\n1,2\n\n11,2\n", r"line 6, column 1 \('k'\): 11.0 is out of range"),
    ("k,heat_in\n1,-11\n0,2\n", "line 2, column 2"),
    ('n,k,heat_in\n"a\nb",1,2\nc,1,x\n', "line 4, column 3 .*'x' is not a number"),
    ("k,heat_in\n1,1e999\n", "line 2, column 2 .*out of range"),
    *[
        (f"k;heat_in\n1;{cell}\n", "line 2, column 2 .*not a number")
        for cell in ("nan", "inf", "1_0", "5%", "1 2", "1.2.3", "#N/A", "-", "2 W")
    ],
    ("k,heat_in\n1\n", "line 2, column 2 .*empty"),
    ("k,heat_in\n1,5,2\n", "line 2, column 3: '2' lies beyond"),
    ("k;heat_in\n1;1.234\n", "line 2, column 2 .*may mean 1.234 or 1234"),
    ("k;heat_in\n0,5;1.234\n", "line 2, column 2 .*--decimal"),
    ('k,heat_in\n1,"1,234"\n', "line 2, column 2 .*--decimal"),
    ("k;heat_in\n0,5;1\n0.5;1\n", "line 3, column 1 .*has a decimal point"),
    ('k,heat_in,n\n1,2,"5 inch\n1,2,x\n1,2,"y"\n', "line 2: .*stray quote"),
    ("k,heat_in,n\n1,2,Привет\n".encode("cp1251"), "line 2: .*--encoding"),
    ("k,heat_in,n\n1,2,Müller\n".encode("mac-roman"), "line 2: .*--encoding"),
    ("k,heat_in,n\n1,2,ü\n".encode() + b"1,2,\xfc\n", "line 3: .*not UTF-8, but line 2 is"),
    (CLEAN.encode("utf-16")[:-1], "line 3: .*not utf-16"),
    (b"PK\x03\x04....", "save the sheet as CSV"),
    ("k,heat_in,n\n1,2," + "x" * 131_073, "line 2: a cell may have at most 131,072"),
    ("k,heat_in\n" + "," * (MAX_ROW + 1), "line 2: a row may have at most"),
    ("k,heat_in\n" + f'"{"x" * 999}\n",' * 1001, "line 2: a row may have at most"),
    ("k,heat_in,\n" + "1,2,\n" * BATCH_ROWS + "1,2,x\n", f"line {BATCH_ROWS + 2}, column 3"),
]


@pytest.mark.parametrize(("content", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_named_with_its_place(sweep, content, message):
    with pytest.raises(rb.InputError, match=message):
        sweep(content)


@pytest.mark.parametrize(
    ("content", "decimal", "value"),
    [
        ("k;heat_in\n1;1.234\n", "point", 1.234),
        ("k;heat_in\n1;1.234\n", "comma", 1234),
        ("k;heat_in\n1;1,234\n", "point", 1234),
        ("k;heat_in\n1;1,234\n0,5;1\n", None, 1.234),
        ("k;heat_in\n1;1.234.567\n", None, 1234567),
        ("k,heat_in\n1,1.234\n", None, 1.234),
    ],
)
def test_the_option_or_the_file_settles_the_decimal_mark(sweep, content, decimal, value):
    assert float(parsed(sweep(content, decimal=decimal))[0]["heat_in"]) == value


def test_a_code_page_is_named_or_announced(sweep, capsys):
    russian = "k,heat_in,n\n1,2,Привет\n".encode("cp1251")
    assert parsed(sweep(russian, encoding="cp1251"))[0]["n"] == "Привет"
    assert capsys.readouterr().err == ""
    sweep(CLEAN.encode("cp1252"))
    assert "line 2 is not UTF-8; read as Windows-1252" in capsys.readouterr().err
    for name in ("latin-99", "hex"):
        with pytest.raises(rb.InputError, match="unknown encoding"):
            sweep(CLEAN, encoding=name)


def test_fixed_values_stand_in_for_columns(sweep):
    (row,) = parsed(sweep("k\n0,5\n", {"heat_in": 6.0}))
    assert float(row["mean"]) == pytest.approx(1, 1e-12)
    for fixed, message in [({"k": 1.0}, "also given"), ({"q": 1}, "unknown"), ({"k": 0}, "range")]:
        with pytest.raises(rb.InputError, match=message):
            sweep(CLEAN, fixed)


def test_text_stays_text(sweep):
    kept = ["007", "1e5", "-3.5", "+1,5E+03", "-5 °C", "-", "a=b", 'a "b", c\nd', ""]
    formulas = ["=1+1", "@SUM(A1)", "+A1", "-2+cmd|' /C calc'!A0", "-1-SUM(A1)"]
    text = io.StringIO()
    csv.writer(text).writerows([["k", "heat_in", "=n"], *([1, 2, c] for c in kept + formulas)])
    cells = [row["'=n"] for row in parsed(sweep(text.getvalue()))]
    assert cells == kept + ["'" + cell for cell in formulas]


def test_an_unnamed_index_column_passes_through(sweep):
    assert [row[""] for row in parsed(sweep(",k,heat_in\n0,1,2\n1,1,2\n"))] == ["0", "1"]


def test_a_column_named_like_a_result_is_renamed(sweep, capsys):
    (row,) = parsed(sweep("k,heat_in,mean,mean_input\n1,12,a,b\n"))
    assert (row["mean_input_input"], row["mean_input"]) == ("a", "b")
    assert float(row["mean"]) == pytest.approx(1, 1e-12)
    assert "column 3 is now 'mean_input_input'" in capsys.readouterr().err


def test_names_that_differ_only_in_case(sweep):
    model = heated_bar("kk", "KK")
    (row,) = parsed(sweep("KK,kk\n6,2\n", model=model))
    assert float(row["mean"]) == pytest.approx(0.25, 1e-12)
    with pytest.raises(rb.InputError, match="may be 'kk' or 'KK'"):
        sweep("Kk\n2\n", model=model)


def test_a_header_alone_gives_a_header(sweep):
    assert sweep("k,heat_in\n") == "k,heat_in,error_bound,mean,mean_bound\n"


def test_rows_keep_their_order_across_batches(sweep):
    rng = random.Random(0)
    points = [(rng.uniform(0.1, 10), rng.uniform(1, 99)) for _ in range(2 * BATCH_ROWS + 1)]
    rows = parsed(sweep("k,heat_in\n" + "".join(f"{k},{q}\n" for k, q in points)))
    exact = [q / 12 / k for k, q in points]
    assert [float(row["mean"]) for row in rows] == pytest.approx(exact, 1e-12)


@pytest.mark.parametrize("name", ["in.csv", "out.csv"])
def test_a_late_mistake_leaves_the_files_as_they_were(bar, tmp_path, name):
    files = {"in.csv": "k,heat_in\n" + "1,2\n" * (BATCH_ROWS + 5) + "0,2\n", "out.csv": "good"}
    for file, content in files.items():
        (tmp_path / file).write_text(content)
    with pytest.raises(rb.InputError, match=f"line {BATCH_ROWS + 7}, column 1"):
        solve_table(bar, tmp_path / "in.csv", tmp_path / name, {})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_the_target_may_be_the_source(bar, sweep, tmp_path):
    path = tmp_path / "table.csv"
    path.write_bytes(CLEAN.encode())
    solve_table(bar, path, path, {})
    assert path.read_bytes().decode() == sweep(CLEAN)


def test_from_a_pipe_to_a_text_stream(bar, sweep, tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode("utf-16")], daemon=True).start()
    with redirect_stdout(io.StringIO()) as printed:
        solve_table(bar, pipe, None, {})
    assert printed.getvalue() == sweep(CLEAN)


def test_the_command_line(bar, sweep, tmp_path, capsys):
    model, table = tmp_path / "bar.npz", tmp_path / "in.csv"
    bar.save(model)
    command = ["solve", str(model), "--table", str(table)]
    assert main(command) == 2
    assert "cannot read" in capsys.readouterr().err
    table.write_bytes(SEMICOLONS.encode("cp850"))
    command += ["--encoding", "cp850", "--decimal", "comma"]
    assert main(command) == 0
    assert capsys.readouterr().out == sweep(CLEAN)
    assert main([*command, "-o", str(model)]) == 2
    assert rb.load(model).size == bar.size


@settings(max_examples=60)
@given(
    rows=st.lists(
        st.tuples(st.floats(0.1, 10), st.floats(1, 1e7), st.text('aé€ ,;\t"\n1')), max_size=4
    ),
    order=st.permutations(range(3)),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(["point", "comma"]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1250"]),
)
def test_any_dialect_reads_back(sweep, rows, order, delimiter, decimal, encoding):
    mark = "." if decimal == "point" else ","
    cells = [[str(k).replace(".", mark), str(q).replace(".", mark), n] for k, q, n in rows]
    text = io.StringIO()
    table = [["k", "heat_in", "n"], *cells]
    csv.writer(text, delimiter=delimiter).writerows([row[i] for i in order] for row in table)
    found = parsed(sweep(text.getvalue().encode(encoding), encoding=encoding, decimal=decimal))
    assert [(float(r["k"]), float(r["heat_in"]), r["n"]) for r in found] == [
        (k, q, n.strip()) for k, q, n in rows
    ]
    assert [float(r["mean"]) for r in found] == pytest.approx([q / 12 / k for k, q, _ in rows])


def test_a_damaged_file_is_refused_or_solved_rightly(sweep):
    rng, solved = random.Random(1), 0
    for _ in range(300):
        content = bytearray(rng.choice([CLEAN.encode(), SEMICOLONS.encode("utf-16")]))
        content[rng.randrange(len(content))] = rng.choice(b'\0\n\r",;.e-\xd8\xff 7')
        try:
            rows = parsed(sweep(bytes(content)))
        except rb.InputError:
            continue
        solved += 1
        for row in rows:
            exact = float(row["heat_in"]) / 12 / float(row["k"])
            assert float(row["mean"]) == pytest.approx(exact, 1e-12)
    assert 0 < solved < 300
