# A decomposition in FITS maps on the cube's grid, named under catalog.maps.
name: maps
