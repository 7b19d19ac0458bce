"""What surrounds the work of any command: its folder, its tracking and its processes."""
