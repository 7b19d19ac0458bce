"""The parts of a field: the bins of a map, the sightlines of a survey, and their models."""
