"""The kinds of builds, each behind `Reductor` in interface.py, and what they share."""
