"""Running chains in bounded memory, and judging whether they have converged."""
