"""What a cube shows across the sky that no single spectrum, and no single average, can."""
