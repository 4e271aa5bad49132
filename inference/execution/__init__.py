"""Where and how a fit runs: devices, checkpoints and Dask clusters. None of it changes the result."""
