"""Queries that share their operator, and so one factorisation (docs/theory/load-cases.md)."""
