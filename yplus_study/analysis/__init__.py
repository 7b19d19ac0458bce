"""Many measurements together: maps, surveys, checks and simulations."""
