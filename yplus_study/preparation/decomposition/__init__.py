"""Fitting Gaussians to every spectrum, to find the hydrogen line that it is aligned on."""
