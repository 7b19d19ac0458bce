"""The typed schema of the Hydra configs, and the checks on their values."""
