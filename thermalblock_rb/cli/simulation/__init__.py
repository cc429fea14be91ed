"""The `simulate` command: a CSV history in; a table, a picture and a series of fields out."""
