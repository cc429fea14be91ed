"""A model as one web page that needs no network."""
