"""Models of the average spectrum, from which y+ follows."""
