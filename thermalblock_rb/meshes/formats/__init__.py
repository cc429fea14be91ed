"""The readers of mesh files: one file or folder for each format.

To add a format, write a reader that lists the file's elements as `Block`s and hands them to
`cells.tidy.tidy`. Describe it by a `common.format.MeshFormat`, and add that to `FORMATS` in
`registry.py`. If `others.py` lists the format among those that are refused, take it out there.
Every reader is imported with the registry, so it imports slow libraries inside its functions.
"""
