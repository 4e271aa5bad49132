"""How a row is seen. Each module holds one kind of :class:`samplers.parts.rows.Rows`."""
