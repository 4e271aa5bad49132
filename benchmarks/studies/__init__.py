"""The papers' simulation and data studies, rerun."""
