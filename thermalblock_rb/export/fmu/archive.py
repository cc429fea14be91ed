"""The .fmu file: its description, one C source, and that compiled for each platform."""

import hashlib
import struct
import uuid
import zipfile
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files

import numpy as np

from thermalblock_rb.export.c_text import doubles, string, strings
from thermalblock_rb.export.compiler import compiled
from thermalblock_rb.export.fmu.description import Variable, model_description, variables_of
from thermalblock_rb.export.fmu.numbers import Numbers, numbers_of
from thermalblock_rb.export.fmu.stepping import stepping_of
from thermalblock_rb.export.names import identifier
from thermalblock_rb.export.request import Request
from thermalblock_rb.files.atomic import replacing
from thermalblock_rb.online.kernel.packing import Packed, PackedEnclosures, pack, pack_enclosures
from thermalblock_rb.online.kernel.source import kernel_source
from thermalblock_rb.version import __version__

_PAGE_BITS = 14  # Apple's processors have pages of 16 kB
_FAT_MAGIC = 0xCAFEBABE  # starts a Mach-O file for several processors
_COMPILERS = 2  # that run at once


def source_members(request: Request) -> dict[str, bytes]:
    """The description, the C source and any resource: enough for an importer with a compiler."""
    name = identifier(request.path.stem)
    packed = pack(request.model, for_runs=bool(request.model.times))
    enclosures = pack_enclosures(request.model)
    data = packed.data if enclosures is None else np.append(packed.data, enclosures.data)
    numbers = numbers_of(data)
    variables = variables_of(request)
    digest = hashlib.sha256(data.tobytes() + repr(variables).encode()).digest()
    guid = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    source = _source(request, variables, packed, enclosures, numbers, guid)
    return {
        "modelDescription.xml": model_description(request, variables, name, guid),
        f"sources/{name}.c": source.encode(),
        **numbers.members,
    }


def write_fmu(request: Request) -> None:
    name = identifier(request.path.stem)
    members = source_members(request)
    members |= _binaries(request, members[f"sources/{name}.c"].decode(), name)
    with replacing(request.path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for member, content in members.items():
            entry = zipfile.ZipInfo(member)
            mode = 0o755 if member.startswith("binaries") else 0o644
            entry.external_attr = mode << 16  # where a zip file keeps Unix permissions
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _source(
    request: Request,
    variables: list[Variable],
    packed: Packed,
    enclosures: PackedEnclosures | None,
    numbers: Numbers,
    guid: str,
) -> str:
    """The kernel, the model's numbers, and the functions of FMI around them."""
    model = request.model
    folder = files("thermalblock_rb.export.fmu")
    own = variables[: len(model.steady.ranges)]
    ranges = [_for_logger(f"{v.name} in [{v.real['min']}, {v.real['max']}]") for v in own]
    formulas = [""] * len(model.output_names)  # their variables' names, in their outputs' places
    for formula in model.formulas:
        formulas[formula.place] = _for_logger(variables[len(own) + formula.place].name)
    work = packed.work if enclosures is None else max(packed.work, enclosures.work)
    sizes = {
        "PARAMETERS": len(own),
        "OUTPUTS": len(model.output_names),
        "ENCLOSURES": 0 if enclosures is None else len(enclosures.names),
        "HYPERCIRCLE": len(packed.data),  # where the numbers of the enclosures start
        "TRANSIENT": int(packed.is_transient),
        "TAKES_RAMPS": int(stepping_of(model).takes_ramps),
        "MEMORY": packed.run if packed.is_transient else work,
        "GUID": string(guid),
        "PREFIX": f"{identifier(request.path.stem)}_",
    }
    own_files = ("types.c", "instance.c", numbers.finder, "fmi.c")
    parts = [
        f"/* An FMU, exported by thermalblock-rb {__version__} (BSD-2-Clause). */",
        kernel_source(packed, enclosures),
        *(f"#define MODEL_{key} {value}" for key, value in sizes.items()),
        *numbers.declarations,
        f"static const double model_starts[] = {doubles(request.start.values())};",
        f"static const double model_inputs[] = {doubles(v.causality == 'input' for v in own)};",
        f"static const char *const model_ranges[] = {strings(ranges)};",
        f"static const char *const model_formulas[] = {strings(formulas)};",
        *(folder.joinpath(file).read_text("ascii") for file in own_files),
    ]
    return "\n".join(parts)


def _for_logger(text: str) -> str:
    """In a logger's message, ## stands for #."""
    return text.replace("#", "##")


def _binaries(request: Request, source: str, name: str) -> dict[str, bytes]:
    def library(target: str, suffix: str) -> bytes:
        request.say(f"compiling for {target} (minutes the first time, then seconds)")
        return compiled(
            {"model.c": source}, target, ["-shared", "-DMODEL_STANDALONE"], name + suffix
        )

    targets = {
        "x86_64-windows-gnu": ".dll",
        "x86_64-linux-gnu.2.17": ".so",
        "aarch64-linux-gnu.2.17": ".so",
        "x86_64-macos.11.0": ".dylib",
        "aarch64-macos.11.0": ".dylib",
    }
    with ThreadPoolExecutor(_COMPILERS) as pool:
        windows, linux, linux_arm, macos, macos_arm = pool.map(library, targets, targets.values())
    # By section 2.3 of FMI 2.0.5, "64" means x86-64, and other processors have FMI 3's tuples.
    # FMPy looks only in darwin64 on Apple silicon too, so that file serves both processors.
    return {
        f"binaries/win64/{name}.dll": windows,
        f"binaries/linux64/{name}.so": linux,
        f"binaries/aarch64-linux/{name}.so": linux_arm,
        f"binaries/darwin64/{name}.dylib": _universal([macos, macos_arm]),
        f"binaries/aarch64-darwin/{name}.dylib": macos_arm,
    }


def _universal(libraries: list[bytes]) -> bytes:
    """Mach-O files for several processors as one, laid out as in <mach-o/fat.h>."""
    page = 2**_PAGE_BITS
    body = b""
    head = struct.pack(">II", _FAT_MAGIC, len(libraries))
    for library in libraries:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<II", library, 4)  # its type and subtype
        head += struct.pack(">5I", *processor, page + len(body), len(library), _PAGE_BITS)
        body += library
    return head.ljust(page, b"\0") + body
