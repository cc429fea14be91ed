"""Every public name explains its arguments, and every example in a docstring runs as printed."""

import doctest
import inspect
import re
import shutil
from dataclasses import fields, is_dataclass

import pytest

import thermalblock_rb as rb

from launch import ROOT

MAIN = ["Problem", "Parameter", "reduce", "load", "load_case", "verify", "fit"]
MAIN += ["Model.solve", "Model.simulate", "Model.reconstruct"]
# Their only errors are Python's own.
NEVER_REFUSE = {"Model.info"}


def public_methods(cls):
    """Its own, and those that it inherits from classes that exist only for it."""
    owners = [cls] if cls is rb.Problem else cls.__mro__
    for owner in owners:
        if owner.__module__.startswith("thermalblock_rb") and "released" not in owner.__module__:
            for name, member in vars(owner).items():
                if inspect.isfunction(member) and not name.startswith("_"):
                    yield name, member


def public_names():
    found = {}
    for name in rb.__all__:
        item = getattr(rb, name)
        if inspect.isfunction(item) or (inspect.isclass(item) and not issubclass(item, Exception)):
            found[name] = item
        if inspect.isclass(item):
            found |= {f"{name}.{key}": method for key, method in public_methods(item)}
    return found


PUBLIC = public_names()


def section(text, *titles):
    """The lines below these titles, less their indentation."""
    pattern = rf"^(?:{'|'.join(titles)}):\n((?:(?:    .*)?\n)+)"
    return "".join(re.findall(pattern, text + "\n", re.M))


def explained(text, *titles):
    return set(re.findall(r"^    \*{0,2}(\w+):", section(text, *titles), re.M))


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - {"Model"}))  # users make no Model themselves
def test_every_argument_is_explained(name):
    item = PUBLIC[name]
    arguments = set(inspect.signature(item).parameters) - {"self"}
    if is_dataclass(item):
        arguments &= {f.name for f in fields(item) if f.repr}
    assert arguments <= explained(inspect.getdoc(item), "Args", "Attributes")


@pytest.mark.parametrize("name", [k for k, item in PUBLIC.items() if inspect.isfunction(item)])
def test_results_and_refusals_are_explained(name):
    function = PUBLIC[name]
    text = inspect.getdoc(function)
    assert explained(text, "Args") <= set(inspect.signature(function).parameters)
    assert bool(section(text, "Returns")) == (function.__annotations__["return"] is not None)
    errors = explained(text, "Raises")
    assert errors or name in NEVER_REFUSE
    assert errors <= set(rb.__all__)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docstrings")
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder


@pytest.mark.parametrize(
    "name", sorted({*MAIN, *(k for k, item in PUBLIC.items() if ">>>" in (item.__doc__ or ""))})
)
def test_the_example_runs_as_printed(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    text = inspect.getdoc(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, {"rb": rb}, name, None, 0)
    report = []
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(
        example, out=report.append
    )
    assert tried
    assert not failed, "".join(report)
