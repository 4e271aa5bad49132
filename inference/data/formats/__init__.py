"""The formats of single fields and programs, each known by its own marks."""
