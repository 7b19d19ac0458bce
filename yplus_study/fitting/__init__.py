"""Models of the average spectrum. ``published.py`` is the paper's, and ``calibrated`` is ours."""
