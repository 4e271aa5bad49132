"""From the bytes of delimited text to a grid of cells, and from a grid to a table."""
