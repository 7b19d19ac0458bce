# km/s from the hydrogen centroid. With null they follow the data, except with method=published,
# which takes [-20, 20] and [-135, -110].
hydrogen: null
helium: null
