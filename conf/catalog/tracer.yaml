# Velocities from another tracer: a FITS map of them, or the cube of a brighter line.
name: tracer
path: null
