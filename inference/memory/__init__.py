"""How much memory there is, and how much a table or a fit may take."""
