"""Straight lines through the y+ of many bins or sightlines, with all that they share."""
