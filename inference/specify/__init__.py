"""From options to a NumPyro model and its arguments, and the check of its assumptions."""
