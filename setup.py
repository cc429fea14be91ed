"""Builds the C kernel for queries. Without a compiler the package installs all the same."""

import hashlib
from pathlib import Path

from setuptools import Extension, setup

sources = sorted(Path("thermalblock_rb/online/kernel").glob("*.c"))
digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
kernel = Extension(
    "thermalblock_rb.online.kernel._module",
    ["thermalblock_rb/online/kernel/module.c"],
    depends=list(map(str, sources)),
    define_macros=[("RB_DIGEST", f"0x{digest[:15]}")],
    extra_compile_args=["-O3", "-fno-fast-math", "-ffp-contract=off", "-fno-math-errno"],
    optional=True,
)
setup(ext_modules=[kernel])
