"""The kinds of boundary condition, one to a file. `kinds.py` lists them."""
