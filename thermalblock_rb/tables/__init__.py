"""Tables of parameters and results, as spreadsheets and data loggers write them.

The way in is `values.read_table`. It takes a file and a `headings.wanted.Wanted`, which lists the
columns to look for, and yields their values batch by batch, in the model's units. A `TimeColumn`
from `times` reads the times of a history from the same batches. The way out is `columns.Layout`,
which sets results beside the input's columns, and `columns.write_table`.

A mistake in a table is an `InputError` that names its line and column, and a reading that may be
wrong is a warning. Notes, such as that of a converted unit, go to standard error unless
`places.redirect_notes` takes them.

To add a format, write a subclass of `formats.TableFormat` and add it to `FORMATS` in `registry.py`.
"""
