"""Speed benchmarks and the papers' studies. Run each as ``python -m benchmarks.<name>``."""
