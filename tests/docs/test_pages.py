"""The manual's pages as they stand in the repository."""

import re
import shutil
import subprocess
import sys

import pytest
from markdown_it import MarkdownIt

from launch import ROOT, environment, mpirun, succeeded

DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def test_the_gallery_runs_every_example():
    index = (DOCS / "gallery" / "index.md").read_text(encoding="utf-8")
    pages = set(re.findall(r"\]\(([\w-]+\.md)\)", index))
    commands = "".join(block for page in pages for block in blocks(DOCS / "gallery" / page, "sh"))
    examples = [*ROOT.glob("examples/*.py"), *ROOT.glob("examples/*/*.toml")]
    assert examples
    assert [path for path in examples if str(path.relative_to(ROOT)) not in commands] == []


def test_plain_markdown_leaves_the_formulas_whole():
    """GitHub reads emphasis and escapes first, and only then looks for $...$."""
    parser = MarkdownIt().enable("table")
    formulas = 0
    for page in DOCS.rglob("*.md"):
        for token in parser.parse(page.read_text(encoding="utf-8")):
            if token.type != "inline":
                continue
            texts = [child.content for child in token.children if child.type == "text"]
            without_code = re.sub(r"`[^`]*`", "", token.content)
            for formula in re.findall(r"\$[^$]*\$", without_code):
                assert any(formula in text for text in texts), f"{page.name}: {formula}"
                formulas += 1
    assert formulas > 100


@pytest.mark.slow
def test_the_first_case_runs_as_printed(tmp_path):
    page = DOCS / "guides" / "first-case.md"
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "examples/wall/case.toml").write_text("".join(blocks(page, "toml")))
    program = f"'{sys.executable}' -m thermalblock_rb"
    commands = "".join(blocks(page, "sh")).replace("thermalblock-rb", program)
    shell = subprocess.run(
        ["bash", "-ec", commands], cwd=tmp_path, env=environment(), capture_output=True, text=True
    )
    printed = succeeded(shell)
    assert "all bounds hold" in printed

    resistance = 0.2 / 1 + 0.1 / 0.04 + 1 / 25  # brick, insulation and air, in series
    for text in (printed, *blocks(page, "text")):
        loss = re.search(r"^loss +(\S+) \+/-", text, re.M)[1]
        assert float(loss) == pytest.approx(0.1 * 30 / resistance, rel=1e-9)
    succeeded(mpirun(None, "-c", "".join(blocks(page, "python")), cwd=tmp_path))
