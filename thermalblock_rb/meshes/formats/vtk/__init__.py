"""VTK's unstructured grids, in XML and in the legacy format.

meshio's readers are not used: they fail on the XML of version 2, on LZ4 and on strings, keep only
the last piece, and skip the cells that they do not know.
"""
