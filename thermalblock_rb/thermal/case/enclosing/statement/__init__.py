"""A case as the terms, the data and the outputs that `fem/enclosures` takes."""
