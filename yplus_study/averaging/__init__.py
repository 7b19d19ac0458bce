"""Decomposition, weights, selection, alignment and the average. Arrays in, arrays out."""
