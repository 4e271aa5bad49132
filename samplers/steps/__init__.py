"""One conditional distribution a file. Each is a pure function of arrays, and knows nothing of sites."""
