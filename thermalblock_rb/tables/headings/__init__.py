"""What the columns are: by their headings, and by a row of units below them."""
