"""Tables read from Python, without a model or the command line."""

import pytest

from thermalblock_rb.online.parameters.ranges import Range
from thermalblock_rb.tables.headings.wanted import Wanted
from thermalblock_rb.tables.places import note, redirect_notes
from thermalblock_rb.tables.values import read_table


def test_a_table_is_read_without_printing(tmp_path, capsys):
    path = tmp_path / "log.csv"
    path.write_text("power [mW];remark\n1500,5;a\n20;b\n")
    wanted = Wanted([Range("power", 0, 10)], (), {"power": "W"}, ())
    notes = []
    with redirect_notes(notes.append):
        (part,) = read_table(path, wanted)
    assert part.values["power"] == pytest.approx([1.5005, 0.02])
    assert notes == [f"{path}: column 1 ('power [mW]') is converted from mW to W"]
    assert capsys.readouterr() == ("", "")

    note(path, "after the block")
    assert capsys.readouterr().err == f"note: {path}: after the block\n"
