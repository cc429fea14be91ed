"""Where an FMU keeps its model's numbers: in its source and binaries, or once in `resources`."""

import zlib
from typing import NamedTuple

import numpy as np

from thermalblock_rb.arrays import Array
from thermalblock_rb.export.c_text import doubles, string
from thermalblock_rb.export.repeats import without_repeats

# Numbers in the source stand in the FMU seven times, so this many make it about 12 MB.
MOST_EMBEDDED = 200_000
_RESOURCE = "numbers.bin"


class Numbers(NamedTuple):
    declarations: list[str]  # in C
    finder: str  # the C file whose `find_numbers` uses those
    members: dict[str, bytes]  # of the archive


def numbers_of(data: Array) -> Numbers:
    """A small model needs no resource location, which not every importer can give."""
    if len(data) <= MOST_EMBEDDED:
        array = f"static const double model_numbers[] = {doubles(data.tolist())};"
        return Numbers([array], "embedded.c", {})
    values, runs = without_repeats(data)
    # The like bytes of all values stand together, which lets the exponents compress.
    planes = values.astype("<f8").view(np.uint8).reshape(len(values), -1).T
    content = planes.tobytes() + runs.astype("<i4").tobytes()
    declarations = [
        f"#define MODEL_RESOURCE {string(_RESOURCE)}",
        f"#define MODEL_COUNT {len(data)}",
        f"#define MODEL_DISTINCT {len(values)}",
        f"#define MODEL_RUNS {len(runs)}",
        f"#define MODEL_CHECKSUM {zlib.crc32(content):#x}",
    ]
    return Numbers(declarations, "resource.c", {f"resources/{_RESOURCE}": content})
