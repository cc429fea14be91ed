from contextlib import contextmanager

import pytest
from browsers import Chromium, Firefox
from visitor import RECORDER, Visitor


@pytest.fixture(scope="module", params=[Chromium, pytest.param(Firefox, marks=pytest.mark.slow)])
def opened(request, tmp_path_factory):
    """Whatever a test does with a page, it must log nothing and ask for nothing."""

    @contextmanager
    def open_page(path, fragment="", size=(1200, 900)):
        browser.new_tab(RECORDER)
        try:
            browser.resize(*size)
            browser.visit(path.as_uri() + fragment)
            page = Visitor(browser)
            page.settle()
            yield page
            page.settle()
            assert page.on("html", "(e) => e.scrollWidth <= e.clientWidth")
            assert {text.partition("#")[0] for text in browser.noise} <= {path.as_uri()}
        finally:
            browser.close_tab()

    with request.param.running(tmp_path_factory.mktemp("browser")) as browser:
        yield open_page


@pytest.fixture(scope="session")
def page_of(tmp_path_factory):
    """Exports a model once for all tests and browsers."""
    pages = {}

    def export(model, **values):
        key = (model.metadata["id"], *values.items())
        if key not in pages:
            pages[key] = tmp_path_factory.mktemp("page") / "m.html"
            model.export(pages[key], values)
        return pages[key]

    return export
