"""From files and frames to checked arrays. A table goes one way, through five forms.

1. **Bytes.** `unpack` takes them out of any compression, and `formats.detect` tells their format.
2. **A grid of cells**, `text.grid.Grid`. `text.delimited` and `formats.excel` make one, and drop any title above it.
3. **Typed columns**, `table.LabelledTable`. `text.grid` makes them of a grid. A binary file or a data frame has types
   of its own, so its reader in `formats` needs no grid.
4. **Chosen columns**, `prepare.columns.Columns`. Each is a variable, an identifier, a role that an option names, or
   unused.
5. **Checked arrays**, `inference.dataset.Dataset`. `checks` refuses what cannot be fitted, and finds what is doubtful.

`read.read_table` takes a table through the first three forms, and `prepare.prepare_table` through the last two. In
between, `stack` joins the tables of several files. The user learns what was done from a `feedback.Reading`.

The command line reads a CSV file before it imports pandas or JAX. So a module that needs either, or another slow
library, is imported only when a file calls for it.
"""
