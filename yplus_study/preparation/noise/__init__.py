"""The noise of single spectra: its size, and how far channels and spaxels share it."""
