"""The calibrated method, which fits all the lines and the baseline. Start with ``method.py``."""
