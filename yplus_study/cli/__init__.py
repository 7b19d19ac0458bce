"""The ``yplus`` command."""
