"""How the noise of the spectra reaches y+: its error, its bias and tests of difference."""
