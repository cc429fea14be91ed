"""The outputs' cards as markup, and the line that says which of them leave out the mesh's error."""

import html

from thermalblock_rb.export.names import distinct
from thermalblock_rb.online.models.interface import ReducedModel
from thermalblock_rb.wording import listing


def escaped(text: str) -> str:
    """A user's text, for an element or an attribute."""
    return html.escape(text).replace("\r", "&#13;")


def output_cards(model: ReducedModel) -> str:
    """One for each output. The script fills in the numbers."""
    names = model.output_names
    enclosed = _enclosed_names(model)
    wanted = [(name, "bound") for name in names]
    wanted += [(name, end) for name in enclosed for end in ("low", "high")]
    words = distinct([*names, *map("_".join, wanted)])[len(names) :]
    boxes = {key: _box(word, key[1]) for key, word in zip(wanted, words, strict=True)}
    enclosing = model.provenance.enclosing
    reasons = {} if enclosing is None else enclosing.omitted
    cards = []
    for name in names:
        value, bound = _box(name, "value"), boxes[name, "bound"]
        if name in enclosed:
            numbers = (
                f'<dd class="ends">{boxes[name, "low"]} <span>to</span> {boxes[name, "high"]}</dd>'
                '<dd class="promise">holds the exact solution on the body as meshed</dd>'
                f'<dd class="computed">finite elements: {value} <span>± {bound}</span></dd>'
            )
        else:
            hint = f' title="No enclosure: {escaped(reasons[name])}"' if name in reasons else ""
            numbers = f"<dd>{value}</dd><dd{hint}>± {bound}</dd>"
            if enclosed:  # beside those, its many digits would look like the best result
                numbers += '<dd class="promise">leaves out the error of the mesh</dd>'
        unit = escaped(model.units.outputs.get(name, ""))
        cards.append(
            f'<div class="result"><dt><b>{escaped(name)}</b> <span>{unit}</span></dt>'
            f'{numbers}<dd class="aside"></dd></div>'
        )
    return "\n".join(cards)


def mesh_note(model: ReducedModel) -> str:
    """Empty if every output has an enclosure."""
    enclosed = _enclosed_names(model)
    others = [name for name in model.output_names if name not in enclosed]
    if not others:
        return ""
    which = f" of {escaped(listing(others))}" if enclosed else ""
    provenance = model.provenance
    command = "verify --mesh" if provenance.is_from_case else "rb.estimate_mesh_error"
    estimate = f"<code>{command}</code> estimates it"
    if model.could_enclose:
        remedy = "Build with <code>--enclose</code> to cover it in means and heat flows; "
        remedy += f"{estimate} for the rest."
    else:
        remedy = f"{estimate}."
    return f"The ±{which} leaves out the mesh's error. {remedy}"


def _enclosed_names(model: ReducedModel) -> list[str]:
    return [] if model.enclosed is None else model.enclosed.names


def _box(name: str, role: str) -> str:
    return f'<output name="{escaped(name)}" class="{role}" aria-live="off"></output>'
