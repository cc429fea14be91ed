"""The kinds of output of a case, one to a file. `kinds.py` lists them."""
