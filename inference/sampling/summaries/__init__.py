"""What is recorded of each draw, and the estimate that follows from it."""
