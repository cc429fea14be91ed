"""`solve --table`: bytes -> lines -> header and rows -> numbers -> results."""
