"""Running chains in bounded memory, and turning them into summaries and a verdict."""
