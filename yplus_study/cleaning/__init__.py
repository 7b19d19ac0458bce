"""Finding the samples of a spectrum that must be left out."""
