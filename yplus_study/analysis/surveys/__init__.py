"""Many tiles: the sightlines of each, sums that can be merged, and Galactic models of y+."""
