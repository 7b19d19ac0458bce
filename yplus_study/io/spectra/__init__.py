"""Readers of spectra: cubes, SDFITS and the columns of a table."""
