"""Bins of a field, y+ in each, and whether it varies. Arrays in, dataclasses out."""
