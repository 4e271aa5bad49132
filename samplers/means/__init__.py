"""What is taken out of a row. Each module holds one kind of :class:`samplers.parts.mean.Mean`."""
