# FITS cubes, SDFITS or tables of spectra: one path, a pattern or a list.
name: file
path: null
