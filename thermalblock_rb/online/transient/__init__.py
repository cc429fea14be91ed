"""Histories in time: the exact response of a reduced model, and its bound."""
