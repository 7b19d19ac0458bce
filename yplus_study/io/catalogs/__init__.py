"""Readers of Gaussian decompositions that were made with other tools."""
