# The centre is in degrees. The sides follow the frame's longitude and latitude.
name: box
frame: galactic
centre: null
size_arcmin: null
