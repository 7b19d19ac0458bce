"""What makes the loops over spectra quick: numba, its cache, and threads."""
