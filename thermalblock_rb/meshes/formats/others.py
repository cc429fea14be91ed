"""Files that are given for a mesh but are not read, so that a refusal can name them."""

from typing import NamedTuple

_CONVERT = "export it in a format that is read"
_OPEN_IN_GMSH = "open it in Gmsh and save it as .msh, which keeps its groups"
_BY_PARAVIEW = "open it in ParaView, apply Merge Blocks or Append Datasets, and save it as .vtu"
_MESH_IT = "mesh it first, for example: gmsh -3 {name}"


class Other(NamedTuple):
    """A kind of file that is not read, and what the user can do about it."""

    what: str
    remedy: str  # may hold the file's {name}
    suffixes: str
    signature: bytes = b""  # a pattern that is found near the file's start


OTHERS = (
    Other("a case file", "give its mesh, or the model that `build` makes of it", ".toml"),
    Other(
        "a script of Gmsh, which can run commands and is never run", _MESH_IT, ".geo .geo_unrolled"
    ),
    Other("a geometry", _MESH_IT, ".xao"),
    Other(
        "a CAD program's own file",
        "export it as STEP",
        ".fcstd .sldprt .sldasm .ipt .catpart .prt .x_t .x_b .sat .f3d .dxf .dwg",
    ),
    Other(
        "a surface of triangles (STL, OBJ or the like)",
        "mesh the volume inside it, with Gmsh or TetGen",
        ".stl .obj .ply .off .3mf .wrl .gltf .glb",
    ),
    Other("an I-DEAS universal file", _OPEN_IN_GMSH, ".unv"),
    Other("a CGNS file", _OPEN_IN_GMSH, ".cgns"),
    Other("an ANSYS Fluent mesh", _CONVERT, ".cas", rb"\A\s*\((?:0|1|2|10)[\s(\"]"),
    Other("an ANSYS archive", _CONVERT, ".cdb .rst .rth", rb"(?im)^(?:/PREP7|NBLOCK,)"),
    Other("an LS-DYNA deck", _CONVERT, ".k .key .dyn", rb"(?im)^\*KEYWORD"),
    Other("a COMSOL file", "export its mesh as Nastran", ".mph .mphtxt .mphbin"),
    Other("an Abaqus database", "write its input file (.inp)", ".cae .odb"),
    Other("a file of CalculiX's results", "give its input deck (.inp)", ".frd"),
    Other("a file of Nastran's results", "give its bulk data (.bdf)", ".op2"),
    Other("a Cubit session", "export its mesh as Exodus", ".cub .cub5"),
    Other("a GiD mesh", _CONVERT, "", rb"(?im)^\s*MESH\s.*dimension.*ElemType"),
    Other("an MFEM mesh", "save it as .vtk", "", rb"\AMFEM "),
    Other("a Netgen mesh", "export it in Gmsh's format", ".vol"),
    Other("a mesh of TetGen or Triangle", "write it as .mesh (tetgen -g)", ".node .ele .poly"),
    Other("a mesh of legacy FEniCS", "write it as XDMF", "", rb"<dolfin[\s>]"),
    Other("an SU2 mesh", _CONVERT, ".su2"),
    Other("a Gambit neutral file", _CONVERT, ".neu"),
    Other("a Tecplot file", _BY_PARAVIEW, ".tec .plt"),
    Other("an EnSight case", _BY_PARAVIEW, ".case"),
    Other("an OpenFOAM case", _BY_PARAVIEW, ".foam"),
    Other("an ADIOS2 file", "write the mesh as XDMF", ".bp"),
    Other(
        "a VTK file that is no unstructured grid in XML",
        _BY_PARAVIEW,
        ".vtp .vti .vtr .vts .vtm .pvtp .pvti .pvtr .pvts .vtkhdf",
    ),
    Other("a file of HDF5 arrays", "name the .xdmf file that describes them", ".h5 .hdf5"),
    Other("compressed", "unpack it", ".gz .bz2 .xz .zst .zip .7z .stpz", rb"\A\x1f\x8b\x08"),
    Other(
        "a pointer of Git LFS",
        "fetch the file itself: git lfs pull",
        "",
        rb"\Aversion https://git-lfs",
    ),
)
