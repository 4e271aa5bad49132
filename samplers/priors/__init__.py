"""What Ω looks like. Each module holds one kind of :class:`samplers.parts.prior.Prior`."""
