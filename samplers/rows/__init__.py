"""How a row is seen. Each module holds one kind of :class:`samplers.rows.base.Rows`."""
