"""One configured job in each module: a run, a sweep, a map, a simulation or a rerun."""
