# km/s from the hydrogen centroid. null is [-20, 20] and [-135, -110], which method=calibrated
# fits to the line's width and the channels.
hydrogen: null
helium: null
