# A table of positions with velocities or redshifts, whose spectra are stacked.
name: sources
path: null
