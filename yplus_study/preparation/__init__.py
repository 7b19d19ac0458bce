"""The stages before any average: noise, cleaning, decomposition, and what a whole field shows."""
