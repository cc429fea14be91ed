"""How a text file is cut into cells, and where its table starts."""
