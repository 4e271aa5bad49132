"""The ways to draw Ω. Each is a pure function of the evidence and of each entry's prior."""
