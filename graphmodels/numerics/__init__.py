"""What the models, samplers and solvers all compute with. Nothing here is public."""
