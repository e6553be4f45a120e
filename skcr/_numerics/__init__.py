"""Arrays in, arrays out. This package imports only NumPy and SciPy."""
