"""Builds the C kernels. Without a compiler the package installs all the same."""

import hashlib
from pathlib import Path

from setuptools import Extension, setup


def kernel(layer: str, *units: str) -> Extension:
    folder = Path("thermalblock_rb", layer, "kernel")
    sources = sorted(folder.glob("*.c"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return Extension(
        f"thermalblock_rb.{layer}.kernel._module",
        [str(folder / f"{unit}.c") for unit in ("module", *units)],
        depends=list(map(str, sources)),
        define_macros=[("RB_DIGEST", f"0x{digest[:15]}")],
        extra_compile_args=[
            "-O3",
            "-g0",
            "-fno-fast-math",
            "-fno-math-errno",
            "-ffp-contract=fast",
        ],
        optional=True,
    )


setup(ext_modules=[kernel("online", "row_avx2", "row_avx512"), kernel("offline")])
