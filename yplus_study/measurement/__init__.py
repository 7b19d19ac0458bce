"""One measurement, from spectra to y+. Start with ``pipeline.py``."""
