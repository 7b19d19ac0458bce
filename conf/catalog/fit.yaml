# The built-in Gaussian decomposition.
name: fit
