"""Finding the samples that must not be averaged, before any line is fitted."""
