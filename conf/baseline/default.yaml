order: 5
# The line-free ranges, in km/s from the hydrogen centroid. null is [[-300, -170], [-88, -60], [60, 200]],
# which all but method=published fit to the line's width and the band.
windows: null
# Flexible adds ripples and smooth structure, as far as the data ask for them. Or: polynomial.
model: flexible
