"""The kinds of reduced models, each behind `ReducedModel` in interface.py."""
