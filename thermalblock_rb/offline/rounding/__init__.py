"""The allowance for round-off (docs/mathematics.md)."""
