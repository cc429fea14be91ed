"""Choosing basis vectors: the weak greedy algorithm and POD."""
