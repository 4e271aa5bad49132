"""Reading a NumPyro model: its sites, and which of them feed which parameters."""
