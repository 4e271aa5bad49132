"""Tables in, results out. Reading a text file needs NumPy alone, so that a fault in it is reported at once."""
