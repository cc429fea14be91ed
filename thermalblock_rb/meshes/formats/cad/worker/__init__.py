"""The process in which Gmsh reads, joins and meshes a drawing. `__main__.py` has the steps.

Lengths here are OpenCASCADE's: millimetres, unless the file declares no unit. A part is a solid,
or a face of a 2D drawing. Its sides are its faces, or its edges in 2D.
"""
