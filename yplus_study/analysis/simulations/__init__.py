"""Synthetic fields and Monte Carlo studies."""
