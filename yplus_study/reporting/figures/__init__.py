"""The figures of each command, and their common style."""
