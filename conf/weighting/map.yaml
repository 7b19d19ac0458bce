# Your own weights, from a FITS image.
name: map
path: null
