# km/s from the hydrogen centroid.
hydrogen: [-20, 20]
helium: [-135, -110]
