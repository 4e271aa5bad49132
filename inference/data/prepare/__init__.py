"""From a table and the options to the chosen columns, as checked arrays."""
