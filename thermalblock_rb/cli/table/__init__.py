"""CSV tables: bytes -> lines -> header and rows -> numbers -> results."""
