"""The built manual, opened from its folder in Chromium."""

import importlib.util
import inspect
import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import thermalblock_rb as rb

from exported import missing, require
from launch import ROOT, mpirun, succeeded

pytestmark = pytest.mark.slow

QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
TIMEOUT = 120_000  # milliseconds
PHONE = {"width": 390, "height": 844}


def build(folder):
    """Builds a copy of the manual in `folder`, as strictly as scripts/docs does."""
    options = ["--quiet", "--fail-on-warning"]
    return mpirun(None, "-m", "sphinx", *options, "docs", "site", cwd=folder, timeout=900)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    if importlib.util.find_spec("sphinx") is None:
        missing("the docs extra is not installed (scripts/docs installs it)")
    folder = tmp_path_factory.mktemp("manual")
    for name in ("docs", "examples"):
        shutil.copytree(ROOT / name, folder / name)
    for page in ROOT.glob("*.md"):
        shutil.copy(page, folder)
    return folder


@pytest.fixture(scope="module")
def site(sources):
    succeeded(build(sources))
    return sources / "site"


@pytest.fixture
def tab(site, tmp_path):
    """A browser's tab. It must ask for nothing outside the site, miss no file and throw nothing."""
    faults = []

    def check(request):
        if not request.url.startswith((site.as_uri(), "data:")):
            faults.append(f"outside: {request.url}")

    with sync_playwright() as playwright:
        env = {**os.environ, "XDG_CONFIG_HOME": str(tmp_path)}  # Chromium writes there
        program = require("chromium")
        browser = playwright.chromium.launch(executable_path=program, args=QUIET, env=env)
        page = browser.new_context(offline=True).new_page()
        page.set_default_timeout(TIMEOUT)
        page.on("request", check)
        page.on("requestfailed", lambda request: faults.append(f"failed: {request.url}"))
        page.on("pageerror", lambda error: faults.append(error.stack))
        yield page
        browser.close()
    assert faults == []


def visit(tab, path):
    tab.goto(path.as_uri())
    tab.evaluate("async () => { await window.MathJax?.startup.promise }")


def test_the_search_finds_a_guide_and_a_function(site, tab):
    for words, page in [("apptainer", "guides/clusters.html"), ("load_case", "load_case.html")]:
        visit(tab, site / "index.html")
        tab.fill("input.sidebar-search", words)
        tab.press("input.sidebar-search", "Enter")
        expect(tab.locator(f"ul.search a[href*='{page}']").first).to_be_visible(timeout=TIMEOUT)
        tab.wait_for_load_state("networkidle")


def test_every_page_shows_its_formulas_and_pictures_on_a_phone(site, tab):
    tab.set_viewport_size(PHONE)
    formulas = 0
    for path in sorted(site.rglob("*.html")):
        visit(tab, path)
        count = tab.locator(".math").count()
        assert tab.locator(".math > mjx-container > svg").count() == count, path
        # MathJax draws what it cannot read in red, or as an error's box.
        assert tab.locator(".math [data-mjx-error], .math [fill='red']").count() == 0, path
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)"), path
        assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], path
        formulas += count
    assert formulas > 100


def test_the_gallery_leads_to_each_picture_and_source(site, tab):
    visit(tab, site / "gallery" / "index.html")
    examples = [*ROOT.glob("examples/*.py"), *ROOT.glob("examples/*/*.toml")]
    assert tab.locator("article img").count() == len(examples)
    tab.click("article a[href='fin.html'] img")
    tab.wait_for_url("**/fin.html")
    assert (ROOT / "examples" / "fin.py").read_text().strip() in tab.inner_text("article")


def test_the_reference_has_every_public_name(site, tab):
    visit(tab, site / "genindex.html")
    links = tab.eval_on_selector_all("article a", "links => links.map(link => link.hash)")
    methods = ["Model.solve", "Model.simulate", "Model.reconstruct", "Model.export"]
    methods += ["Problem.solve", "Result.table", "Run.table"]
    for name in [*rb.__all__, *methods]:
        assert f"#thermalblock_rb.{name}" in links
    for result in ("Fit", "Verification", "FullSolution"):
        assert any(link.endswith(f".{result}") for link in links), result
    assert "#thermalblock_rb.Flow.assemble" not in links


def test_a_colon_does_not_split_what_a_method_returns(site, tab):
    visit(tab, site / "reference" / "generated" / "classes" / "Model.html")
    returns = inspect.getdoc(rb.Model.solve).split("Returns:")[1].splitlines()[1].strip()
    assert ":" in returns
    assert returns in tab.inner_text("article")


def test_a_broken_link_fails_the_build(site, sources, tmp_path):
    folder = shutil.copytree(sources, tmp_path / "copy")
    with open(folder / "docs" / "index.md", "a", encoding="utf-8") as page:
        page.write("\n[a](no-page.md) [b](guides/install.md#no-heading) `rb.no_name`\n")
    process = build(folder)
    assert process.returncode != 0
    for name in ("no-page", "no-heading", "no_name"):
        assert name in process.stderr
