# The line-free ranges, in km/s from the hydrogen centroid.
order: 5
windows: [[-300, -170], [-88, -60], [60, 200]]
# Flexible adds ripples and smooth structure, as far as the data ask for them. Or: polynomial.
model: flexible
