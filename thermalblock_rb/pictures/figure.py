"""A scene as a figure."""

from matplotlib.figure import Figure

from thermalblock_rb.pictures.scale import Scale
from thermalblock_rb.pictures.scene import Mark, Scene
from thermalblock_rb.pictures.sheet import Sheet
from thermalblock_rb.pictures.views.curve import draw_curve
from thermalblock_rb.pictures.views.plane import draw_plane
from thermalblock_rb.pictures.views.solid import draw_solid

MOST_MARKS = 14  # more labels would hide the field; the others are listed above it


def scene_figure(scene: Scene) -> Figure:
    """The figure has the resolution for which its images were made."""
    scale = Scale(*scene.span)
    near = [mark for mark in scene.marks if mark.place is not None]
    shown = scene._replace(marks=near[:MOST_MARKS])
    sheet = Sheet()
    _, corners, axes = scene.patches.corners.shape
    if corners == 2:
        left_out = draw_curve(sheet, shown, scale)
    else:
        left_out = (draw_plane if axes == 2 else draw_solid)(sheet, shown, scale)
        sheet.add_colour_bar(scale, scene.label)
    unmarked = _listed("Not marked", [*left_out, *near[MOST_MARKS:]], scale)
    far = _listed("Off the cut", [mark for mark in scene.marks if mark.place is None], scale)
    return sheet.finish(scene.heading, scene.details, unmarked, far)


def _listed(title: str, marks: list[Mark], scale: Scale) -> list[str]:
    phrases = [scale.mark_text(mark) for mark in marks]
    return [f"{title}: {phrases[0]}", *phrases[1:]] if phrases else []
