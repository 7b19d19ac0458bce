"""What every other part shares: spectra, the catalogue, the settings and errors."""
