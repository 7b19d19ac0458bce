# The paper's box around W43.
name: w43
frame: galactic
centre: [30.75, 0.0]
size_arcmin: [100, 60]
