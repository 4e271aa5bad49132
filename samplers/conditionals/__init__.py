"""The conditional laws of everything but Ω. Each is a pure function of arrays, and knows nothing of sites."""
