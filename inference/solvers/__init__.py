"""Convex problems on a precision matrix, solved by optax transformations inside ``lax.while_loop``."""
