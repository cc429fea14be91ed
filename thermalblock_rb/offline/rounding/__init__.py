"""The allowance for round-off (docs/theory/mathematics.md)."""
