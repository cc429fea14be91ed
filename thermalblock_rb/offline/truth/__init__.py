"""The full-order model: its inner product, the norms of its terms, and its solves."""
