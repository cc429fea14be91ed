"""A board with small hot parts: they stay when it is thinned, in sight and in one unit."""

import numpy as np
import pytest
from test_page_body import CANVAS, place_of

import thermalblock_rb as rb
from thermalblock_rb.export.page.thinning import thinned

# Whether anything is painted under each of the marks' names.
COVERS = """(canvas) => [...document.querySelectorAll(".extreme span")].map((name) => {
  const [box, whole] = [name, canvas].map((element) => element.getBoundingClientRect());
  const place = [box.x - whole.x, box.y - whole.y, box.width, box.height];
  const pixels = place.map((x) => x * canvas.width / whole.width);
  const { data } = canvas.getContext("2d").getImageData(...pixels);
  return data.some((alpha, k) => k % 4 == 3 && alpha);
})"""
STRIP = """
mesh = { box = { blocks = [3, 1], cells = [12, 2], size = [60, 6] }, scale = 0.001 }
parameters.p = [1, 10]
boundaries.left.temperature = 20

[materials]
block_0_0.conductivity = 1
block_1_0 = { conductivity = 1, power = "p" }
block_2_0 = { conductivity = 1, power = "p" }

[outputs]
"""


def strip(folder, outputs):
    (folder / "case.toml").write_text(STRIP + outputs)
    return rb.reduce(rb.load_case(folder / "case.toml"), training=rb.Grid(2), validation=0)


def board(cells, parts):
    """The vertices and triangles of a unit square, with cubes on these of its cells."""
    filled = {(i, j, 0) for i in range(cells) for j in range(cells)} | {(*at, 1) for at in parts}
    squares = []
    for cell in filled:
        for normal, u, v in (np.roll(np.eye(3, dtype=int), k, axis=0) for k in range(3)):
            for side in (0, 1):
                if tuple(cell + (2 * side - 1) * normal) not in filled:
                    squares.append(cell + side * normal + np.array([0 * u, u, u + v, v]))
    x, rows = np.unique(np.reshape(squares, (-1, 3)), axis=0, return_inverse=True)
    return x / cells, rows.reshape(-1, 4)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def area(corners):
    sides = corners[:, 1:] - corners[:, :1]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


def test_thinning_keeps_small_parts_whole():
    cells = 50
    parts = [(i, j) for i in (7, 22, 41) for j in (5, 18, 33)]
    x, triangles = board(cells, parts)
    is_top = x[:, 2] > 1.5 / cells
    kept, left = thinned(x, triangles, (20 + x[:, 0] + 50 * is_top)[:, None], 400)
    assert len(kept) <= 400 < len(x) / 10
    tops = left[is_top[kept][left].all(axis=1)]
    assert area(x[kept][tops]) == pytest.approx(len(parts) / cells**2)
    assert area(x[kept][left]) == pytest.approx(2 + 4 / cells + 4 * len(parts) / cells**2, rel=0.02)


@pytest.mark.parametrize("kind", ["max", "mean"])
def test_all_places_are_in_the_unit_of_the_drawing(kind, tmp_path, page_of, opened):
    with opened(page_of(strip(tmp_path, f'end.{kind} = "block_2_0"'))) as page:
        assert page.numbers("#peak")[1] == 60 and page.text("#peak").endswith(") mm")
        page.hover(CANVAS)
        assert page.numbers("#place") == pytest.approx([30, 3], abs=0.3)
        assert page.text("#place").endswith(") mm")


def test_names_stand_beside_the_body(tmp_path, page_of, opened):
    model = strip(tmp_path, "\n".join(f'part_{k}.max = "block_{k}_0"' for k in range(3)))
    with opened(page_of(model)) as page:
        assert not page.all(".nameless") and page.on(CANVAS, COVERS) == [False] * 3
        for k in (3, 4, 5):
            assert all(0 < x < 1 for x in place_of(page, f"#stage i:nth-of-type({k}) span"))
