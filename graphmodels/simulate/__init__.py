"""The papers' simulation designs, one module for each family of models."""
