"""Writes a page for each name in `rb.__all__`, and for each type of result that these return.

So a new public name needs only its docstring. `rb.NAME` in any page becomes a link to it.
"""

import inspect
import re
import shutil
import typing
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

import thermalblock_rb as rb

PACKAGE = rb.__name__
FOLDER = Path("reference", "generated")
# Public classes inherit or return these, but what these define is no part of the interface.
INTERNAL = {"OutputKind", "Range", "ReleasedAttributes", "Statement"}
BEFORE_NAPOLEON = 400  # Sphinx calls lower priorities first, and the default is 500


class Entry(NamedTuple):
    """A function or a class, and the module under which the manual lists it."""

    module: str
    name: str
    value: object

    @property
    def path(self) -> str:
        return f"{self.module}.{self.name}"

    @property
    def title(self) -> str:
        return f"rb.{self.name}" if self.module == PACKAGE else self.name


def is_ours(value: object) -> bool:
    return inspect.isclass(value) and value.__module__.startswith(PACKAGE)


def is_error(value: object) -> bool:
    return inspect.isclass(value) and issubclass(value, Exception)


def members(value: object) -> dict[str, object]:
    """The public methods and properties of a class that have a docstring, its own ones last."""
    bases = [base for base in getattr(value, "__mro__", ()) if is_ours(base)]
    internal = {name for base in bases if base.__name__ in INTERNAL for name in vars(base)}
    found = {}
    for base in reversed(bases):
        for name, member in vars(base).items():
            if name.startswith("_") or name in internal:
                continue
            is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
            if is_code and member.__doc__:
                found[name] = member
    return found


def classes_in(annotation: object) -> Iterator[type]:
    """The package's classes in a type, such as the one in `list[Result] | None`."""
    origin = typing.get_origin(annotation) or annotation
    if is_ours(origin) and origin.__name__ not in INTERNAL:
        yield origin
    for argument in typing.get_args(annotation):
        yield from classes_in(argument)


def returned_by(value: object) -> list[type]:
    """The package's classes that a function returns, or the methods of a class."""
    found = []
    for function in [value, *members(value).values()]:
        if inspect.isfunction(function):
            found += classes_in(function.__annotations__.get("return"))
    return found


def parts_of(result: type) -> list[type]:
    """The classes of the fields that a result's docstring describes, if they describe theirs."""
    found = []
    for name, annotation in inspect.get_annotations(result).items():
        if f" {name}: " in (result.__doc__ or ""):
            found += [part for part in classes_in(annotation) if "Attributes:" in part.__doc__]
    return found


def result_entries(public: list[Entry]) -> list[Entry]:
    """What the public names return, unless it has a public name itself."""
    seen = [entry.value for entry in public]
    waiting = [result for value in seen for result in returned_by(value)]
    entries = []
    while waiting:
        result = waiting.pop(0)
        if result not in seen:
            seen.append(result)
            entries.append(Entry(result.__module__, result.__name__, result))
            waiting += parts_of(result)
    return entries


def heading(title: str, underline: str) -> str:
    return f"{title}\n{underline * len(title)}\n\n"


def autodoc(entry: Entry) -> str:
    """The directives that render an entry's docstrings."""
    if inspect.isfunction(entry.value):
        return f".. autofunction:: {entry.path}\n\n"
    if is_error(entry.value):
        return f".. autoexception:: {entry.path}\n   :show-inheritance:\n\n"
    is_made_by_users = "Args:" in (entry.value.__doc__ or "")
    arguments = "" if is_made_by_users else "()"
    text = f".. autoclass:: {entry.path}{arguments}\n\n"
    for name, member in members(entry.value).items():
        directive = "automethod" if inspect.isfunction(member) else "autoproperty"
        text += f"   .. {directive}:: {name}\n\n"
    return text


def entry_page(entry: Entry, entries: list[Entry]) -> str:
    text = heading(entry.title, "=") + autodoc(entry)
    results = returned_by(entry.value)
    links = [
        f":py:class:`~{other.path}`"
        for other in entries
        if other.value in results and other is not entry
    ]
    if links:
        text += f".. seealso:: {', '.join(links)}\n"
    return text


def summary_table(entries: list[Entry]) -> str:
    """A row for each entry: a link, and the first sentence of its docstring."""
    text = ".. list-table::\n   :class: summary\n\n"
    for entry in entries:
        first_line = inspect.getdoc(entry.value).splitlines()[0]
        sentence = first_line.split(". ")[0].removesuffix(".")
        text += f"   * - :py:obj:`{entry.title} <{entry.path}>`\n     - {sentence}.\n"
    return text + "\n"


def toctree(pages: list[str]) -> str:
    lines = "".join(f"   generated/{page}\n" for page in pages)
    return f".. toctree::\n   :hidden:\n\n{lines}\n"


def write_pages(app: Sphinx) -> None:
    """Each group's list goes into a file that `reference/python.md` includes."""
    names = sorted(set(rb.__all__) - {"__version__"}, key=str.lower)
    public = [Entry(PACKAGE, name, getattr(rb, name)) for name in names]
    errors = [entry for entry in public if is_error(entry.value)]
    groups = {
        "functions": [entry for entry in public if inspect.isfunction(entry.value)],
        "classes": [entry for entry in public if is_ours(entry.value) and entry not in errors],
        "results": result_entries(public),
    }

    files = {}
    for group, entries in groups.items():
        # A folder for each group, since `fit` and `Fit` are one name on some file systems.
        pages = [f"{group}/{entry.name}" for entry in entries]
        files[f"{group}.txt"] = summary_table(entries) + toctree(pages)
        for page, entry in zip(pages, entries, strict=True):
            files[f"{page}.rst"] = entry_page(entry, public + groups["results"])
    files["errors.txt"] = summary_table(errors) + toctree(["errors"])
    files["errors.rst"] = heading("Errors and warnings", "=") + "".join(map(autodoc, errors))

    folder = app.srcdir / FOLDER
    shutil.rmtree(folder, ignore_errors=True)
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    """Links code such as `rb.reduce` or `model.solve` to its entry, if it has one."""
    for literal in list(page.findall(nodes.literal)):
        match = re.fullmatch(r"(rb|model|problem)\.([A-Za-z]\w*)(\(.*\))?", literal.astext())
        if not match or isinstance(literal.parent, nodes.reference | nodes.title | pending_xref):
            continue
        owner = PACKAGE if match[1] == "rb" else f"{PACKAGE}.{match[1].title()}"
        link = pending_xref(refdomain="py", reftype="obj", reftarget=f"{owner}.{match[2]}")
        link["refwarn"] = match[1] == "rb"  # a name that the package lacks is a broken link
        link.source = literal.source
        link.line = literal.line
        literal.parent.replace(literal, link)
        link.append(literal)


def keep_returns_whole(
    app: Sphinx, kind: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Napoleon takes all before the first colon under `Returns:` for a type, so put one first."""
    if "Returns:" in lines:
        first = lines.index("Returns:") + 1
        lines[first] = "    : " + lines[first].lstrip()


def setup(app: Sphinx) -> ExtensionMetadata:
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-docstring", keep_returns_whole, priority=BEFORE_NAPOLEON)
    app.connect("doctree-read", link_public_names)
    return {"parallel_read_safe": True}
