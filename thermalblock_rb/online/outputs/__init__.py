"""The kinds of reduced outputs, each behind `ReducedOutput` in interface.py."""
