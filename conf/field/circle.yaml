# The centre is in degrees.
name: circle
frame: galactic
centre: null
radius_arcmin: null
