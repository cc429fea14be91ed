"""The case file of a circuit board of 8 x 8 blocks, each of which may hold a chip of 0 to 5 W."""

import itertools
import math
import random

_SIDE = 8  # blocks
_BLOCK_VOLUME = 1.6e-6  # m^3


def board_case(sources: int, outputs: int, materials: int, *, transient: bool) -> str:
    """`materials` is 1, 4 or 16, each with a conductivity of its own. The mesh has 3,267 dofs."""
    places = list(itertools.product(range(_SIDE), repeat=2))
    random.Random(1).shuffle(places)
    patches = math.isqrt(materials)  # along a side
    width = _SIDE // patches

    lines = [
        "[mesh]",
        "box = { blocks = [8, 8, 1], cells = [32, 32, 2], size = [0.16, 0.16, 0.004] }",
        "[parameters]",
        "h = [10, 100]",
        *(f"k{m} = [5, 50]" for m in range(materials)),
        *(f"p{n} = [0, 5]" for n in range(sources)),
        "[boundaries.top]",
        'convection = { coefficient = "h", ambient = 25 }',
    ]
    if transient:
        lines += ["[time]", "resolution = 0.1", "duration = 1e4"]
    for n, (i, j) in enumerate(places):
        lines += [
            f"[materials.block_{i}_{j}_0]",
            f'conductivity = "k{i // width * patches + j // width}"',
            "density = 1900",
            "specific_heat = 1000",
        ]
        if n < sources:
            lines.append(f'source = "p{n} / {_BLOCK_VOLUME}"')
    for n, (i, j) in enumerate(places[:outputs]):
        lines += [f"[outputs.t{n}]", f'mean = "block_{i}_{j}_0"']
    return "\n".join(lines) + "\n"
