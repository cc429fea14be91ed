"""The header of a model file: what it holds, and how its versions differ.

records.py is the format. codecs.py has the pieces that it is written in, and migrations.py takes
a header from one version to another.
"""
