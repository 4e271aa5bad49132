"""Signs that a table is not what the user takes it for. Each gives a warning, and where it can one option."""
