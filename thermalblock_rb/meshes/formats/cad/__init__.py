"""STEP, BREP and IGES files, which Gmsh's library meshes in a process of its own.

`reader.py` is the way in. `worker/` is what runs in that process, and nothing else imports Gmsh.
`job.py` and `drawing.py` hold what passes between the two.
"""
