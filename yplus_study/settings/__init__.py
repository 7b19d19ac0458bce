"""Every setting, declared once for the command, for studies and for Python."""
