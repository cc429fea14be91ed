"""Builds the C kernels. Without a compiler the package installs all the same."""

import hashlib
from pathlib import Path

from setuptools import Extension, setup


def kernel(layer: str, *flags: str) -> Extension:
    folder = Path("thermalblock_rb", layer, "kernel")
    sources = sorted(folder.glob("*.c"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return Extension(
        f"thermalblock_rb.{layer}.kernel._module",
        [str(folder / "module.c")],
        depends=list(map(str, sources)),
        define_macros=[("RB_DIGEST", f"0x{digest[:15]}")],
        extra_compile_args=["-O3", "-g0", "-fno-fast-math", "-fno-math-errno", *flags],
        optional=True,
    )


# A query must evaluate its coefficients as NumPy does, without fused multiplications.
setup(ext_modules=[kernel("online", "-ffp-contract=off"), kernel("offline", "-ffp-contract=fast")])
