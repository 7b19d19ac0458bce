"""The weightings. Each module has one function, ``weight(peak, rms)``, and gives it its name."""
